import { countBits } from '../base/bits.js';
import { SWAP_BLOCK_PAGES } from '../base/units.js';
import type { MountState } from '../state/mount-state.js';
import type { SwapFile } from '../swap/swap-file.js';
import { isPacked, packOf } from '../swap/swap-location.js';
import type { Job } from '../vm/job.js';
import { labelOfCache, largestCaches } from './cache-views.js';
import { statusOf, swapFileStatus } from './status.js';
import type { Status, SwapFileStatus } from './status-types.js';

const BLOCKS_PER_STEP = 256;

export interface SwapFileMap extends SwapFileStatus {
  /** A power of two. */
  slotsPerCell: number;
  /** The cells cover this many slots from the first. All that follow are free. */
  mappedSlots: number;
  /** For each cell, the cache that has the majority of its used slots (or else any cache that has some), or 0. */
  owners: number[];
  usedPerCell: number[];
  /** The used slots that belong to packs, and those whose bytes more than one page refers to. */
  packedPerCell: number[];
  sharedPerCell: number[];
}

export interface SlotMap {
  files: SwapFileMap[];
  swap: Status['swap'];
  /** The caches with the most pages in swap. `slots` counts those pages. */
  caches: { id: number; path: string; slots: number }[];
}

class CellTally {
  readonly map: SwapFileMap;
  /** The counters of the Boyer-Moore majority vote, one for each cell. */
  private readonly leads: Int32Array;
  /** A bit for each slot that has been counted, from the first that several pages may refer to. */
  private counted: Uint8Array | undefined;

  constructor(
    readonly file: SwapFile,
    maxCells: number,
  ) {
    // A mostly empty terabyte would show as a single coloured cell, so a large file is drawn only a little past its
    // last used slot.
    const mappedSlots = Math.min(file.slotCount, Math.max(maxCells, Math.ceil(file.bitmap.usedEnd * 1.25)));
    const slotsPerCell = 2 ** Math.max(0, Math.ceil(Math.log2(mappedSlots / maxCells)));
    const cellCount = Math.ceil(mappedSlots / slotsPerCell);
    this.leads = new Int32Array(cellCount);
    const zeros = (): number[] => new Array<number>(cellCount).fill(0);
    this.map = {
      ...swapFileStatus(file),
      slotsPerCell,
      mappedSlots: Math.min(file.slotCount, cellCount * slotsPerCell),
      owners: zeros(),
      usedPerCell: zeros(),
      packedPerCell: zeros(),
      sharedPerCell: zeros(),
    };
  }

  /** A slot that several pages refer to counts once, for the first. */
  count(slot: number, cacheId: number, isInPack: boolean, isShared: boolean): void {
    const { owners, usedPerCell, packedPerCell, sharedPerCell, slotsPerCell, mappedSlots } = this.map;
    const index = slot - this.file.firstSlot;
    const cell = Math.floor(index / slotsPerCell);
    if (cell >= owners.length) return;
    if (isInPack || isShared) {
      this.counted ??= new Uint8Array(Math.ceil(mappedSlots / 8));
      if (this.counted[index >>> 3] & (1 << (index & 7))) return;
      this.counted[index >>> 3] |= 1 << (index & 7);
    }
    usedPerCell[cell]++;
    if (isInPack) packedPerCell[cell]++;
    if (isShared) sharedPerCell[cell]++;
    if (this.leads[cell] === 0) owners[cell] = cacheId;
    this.leads[cell] += owners[cell] === cacheId ? 1 : -1;
  }
}

/**
 * Summarizes each swap file in at most `maxCells` cells. Requests are served between the steps, so it is not an atomic
 * snapshot.
 */
export function* mapSlots(state: MountState, maxCells: number, maxCaches: number): Job<SlotMap> {
  const { vm, fs } = state;
  const tallies = vm.space.files.map((file) => new CellTally(file, maxCells));
  const { blocks, index } = vm.hash;
  const { swapPager } = vm;
  const { packs } = swapPager;
  let tally = tallies.at(0);
  for (let block = 1; block < blocks.records.idLimit; block++) {
    let lastPack = 0;
    for (let entry = 0; entry < SWAP_BLOCK_PAGES && blocks.usedCount(block) > 0; entry++) {
      const location = blocks.locationAt(block, entry);
      const pack = isPacked(location) ? packOf(location) : 0;
      const run = pack !== 0 && pack === lastPack ? undefined : swapPager.slotsOf(location, 1);
      if (!run) continue;
      lastPack = pack;
      const isShared =
        pack === 0 ? swapPager.references(location) > 1 : packs.references(pack) > countBits(packs.liveMask(pack));
      if (!tally?.file.contains(run.firstSlot)) tally = tallies.find(({ file }) => file.contains(run.firstSlot));
      for (let slot = run.firstSlot; slot < run.firstSlot + run.slotCount; slot++)
        tally?.count(slot, index.cacheOf(block), pack !== 0, isShared);
    }
    if (block % BLOCKS_PER_STEP === 0) yield;
  }
  const largest = largestCaches(vm, maxCaches, (cache) => cache.swappedPages);
  return {
    files: tallies.map(({ map }) => map),
    swap: statusOf(state).swap,
    caches: largest.map((cache) => ({ id: cache.id, path: labelOfCache(fs, cache), slots: cache.swappedPages })),
  };
}
