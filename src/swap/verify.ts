import { mustHold } from '../base/errors.js';
import { RecordTable } from '../base/record-table.js';
import { type CacheId, type PageIndex, type SlotAddress, SWAP_BLOCK_PAGES } from '../base/units.js';
import type { AddressSpace } from './address-space.js';
import type { SwapFile } from './swap-file.js';
import { indexInPack, isSlot, packOf } from './swap-location.js';
import type { SwapPager } from './swap-pager.js';

/** Counts the references to the slots of one file: a bit for the first, and a number only where there are more. */
class SlotTally {
  private usedSlots = 0;
  private sharedPages = 0;
  private readonly seen: Uint8Array;
  private readonly extra = new RecordTable(1);

  constructor(private readonly file: SwapFile) {
    this.seen = new Uint8Array((file.slotCount >> 3) + 1);
  }

  count(slot: SlotAddress): void {
    const { file, seen } = this;
    const index = slot - file.firstSlot;
    mustHold(file.bitmap.isUsed(index), () => `slot ${slot} has an owner and is free in the bitmap`);
    if ((seen[index >> 3] & (1 << (index & 7))) === 0) {
      seen[index >> 3] |= 1 << (index & 7);
      this.usedSlots++;
      return;
    }
    this.extra.extendTo(index);
    this.sharedPages++;
    const isCounted = this.extra.add(index, 0, 1) <= file.extraReferences(slot);
    mustHold(isCounted, () => `slot ${slot} has more references than its count says`);
  }

  verify(): void {
    const { path, usedSlots, sharedPages } = this.file;
    mustHold(usedSlots === this.usedSlots, () => `${usedSlots - this.usedSlots} used slots of ${path} have no owner`);
    mustHold(sharedPages === this.sharedPages, () => `a slot of ${path} has fewer references than its count says`);
  }
}

/** Throws unless each used slot and each page of a pack has as many references as its count says. */
export function verifySwapPager(
  store: SwapPager,
  space: AddressSpace,
  visit: (cacheId: CacheId, page: PageIndex) => void,
): void {
  const { hash, packs, slots } = store;
  hash.verify();
  packs.verify();
  const tallies = new Map(space.files.map((file) => [file, new SlotTally(file)]));
  const countSlot = (slot: SlotAddress): void => tallies.get(space.fileOf(slot))?.count(slot);
  const inPacks = new Int32Array(packs.idLimit * SWAP_BLOCK_PAGES);
  let storedPages = 0;
  let packedPages = 0;
  hash.forEachLocation((location, cacheId, page) => {
    visit(cacheId, page);
    storedPages++;
    if (isSlot(location)) return countSlot(location);
    packedPages++;
    const isCounted = ++inPacks[-location] <= packs.referencesTo(packOf(location), indexInPack(location));
    mustHold(isCounted, () => `pack ${packOf(location)} has more references than its count says`);
  });
  mustHold(packedPages === packs.packedPages, () => 'a pack has fewer references than its count says');
  mustHold(storedPages === store.storedPages, () => `${storedPages} pages have a location, unlike their count`);
  for (const pack of packs.ids()) {
    for (let slot = packs.firstSlot(pack), left = packs.slotCount(pack); left > 0; slot++, left--) {
      countSlot(slot);
      mustHold(slots.references(slot) === 1, () => `slot ${slot} of pack ${pack} has another owner`);
    }
  }
  slots.forEachForward((_, copy) => countSlot(copy));
  for (const tally of tallies.values()) tally.verify();
  slots.verify();
}
