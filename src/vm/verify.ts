import { mustHold } from '../base/errors.js';
import { NONE } from '../base/record-table.js';
import {
  MAX_RUN_SLOTS,
  NO_SLOT,
  PAGE_SIZE,
  type PageIndex,
  pagesFor,
  pageView,
  type SlotAddress,
  type SlotRun,
} from '../base/units.js';
import type { AnonymousCache } from './anonymous-cache.js';
import { type Job, warmed } from './job.js';
import { NO_PAGE } from './page-set.js';
import type { VirtualMemory } from './virtual-memory.js';

/** Throws unless bitmaps, swap hash, pool, caches and reservations all agree. */
export function verifyMemory(vm: VirtualMemory): void {
  vm.space.verify();
  vm.hash.verify();
  vm.pool.verify();
  const swapped = verifySlotOwners(vm);
  const { resident, dirty } = verifyFrames(vm);
  let reserved = 0;
  let dying = 0;
  for (const cache of vm.allCaches()) {
    const agrees = (what: string, counted: number, found: number | undefined): void =>
      mustHold(counted === (found ?? 0), () => `cache ${cache.id} counts ${counted} ${what} pages, not ${found ?? 0}`);
    agrees('swapped', cache.swappedPages, swapped.get(cache));
    agrees('resident', cache.residentPages, resident.get(cache));
    agrees('dirty', cache.dirtyPages, dirty.get(cache));
    agrees('held', cache.held.size, cache.held.countRange(0, Number.POSITIVE_INFINITY));
    if (vm.daemon.isDying(cache)) {
      agrees('reserved', cache.reservedPages, cache.held.size);
      dying += cache.reservedPages;
    } else {
      agrees('reserved', cache.reservedPages, cache.neededPages);
      mustHold(cache.held.end <= pagesFor(cache.size), () => `cache ${cache.id} holds a page past its size`);
    }
    mustHold(cache.allocatedPages <= cache.reservedPages, () => `cache ${cache.id} holds more than it reserved`);
    reserved += cache.reservedPages;
  }
  const { reservations } = vm;
  mustHold(reserved === reservations.reservedPages, () => `caches reserve ${reserved} pages, unlike the total`);
  mustHold(dying === vm.daemon.dyingPages, () => `dying caches reserve ${dying} pages, unlike their total`);
  if (vm.io.failedFiles === 0) {
    mustHold(reserved <= reservations.capacityPages, () => `${reserved} pages are reserved, more than the capacity`);
  }
}

function count(counts: Map<AnonymousCache, number>, cache: AnonymousCache): void {
  counts.set(cache, (counts.get(cache) ?? 0) + 1);
}

function holderOf(vm: VirtualMemory, cacheId: number, page: PageIndex): AnonymousCache {
  const cache = vm.cache(cacheId);
  mustHold(cache?.held.has(page) ?? false, () => `page ${page} of cache ${cacheId} is stored but not held`);
  return cache as AnonymousCache;
}

function verifySlotOwners(vm: VirtualMemory): Map<AnonymousCache, number> {
  const swapped = new Map<AnonymousCache, number>();
  const owned = new Map(
    vm.space.files.map((file) => [file, { bits: new Uint8Array((file.slotCount >> 3) + 1), slots: 0 }]),
  );
  vm.hash.forEachSlot((slot, cacheId, page) => {
    const file = vm.space.fileOf(slot);
    const seen = owned.get(file) as { bits: Uint8Array; slots: number };
    const index = slot - file.firstSlot;
    mustHold(file.bitmap.isUsed(index), () => `slot ${slot} has an owner and is free in the bitmap`);
    mustHold((seen.bits[index >> 3] & (1 << (index & 7))) === 0, () => `slot ${slot} has two owners`);
    seen.bits[index >> 3] |= 1 << (index & 7);
    seen.slots++;
    count(swapped, holderOf(vm, cacheId, page));
  });
  for (const [file, { slots }] of owned) {
    mustHold(slots === file.usedSlots, () => `${file.usedSlots - slots} used slots of ${file.path} have no owner`);
  }
  return swapped;
}

function verifyFrames(vm: VirtualMemory): Record<'resident' | 'dirty', Map<AnonymousCache, number>> {
  const resident = new Map<AnonymousCache, number>();
  const dirty = new Map<AnonymousCache, number>();
  const { index, queues } = vm.pool;
  index.chains.forEach((frame) => {
    const page = index.pageOf(frame);
    const cache = holderOf(vm, index.cacheOf(frame), page);
    const isDirty = queues.isDirty(frame);
    mustHold(
      isDirty === (vm.hash.slotOf(cache.id, page) === NO_SLOT) && isDirty === (cache.dirty?.has(page) ?? false),
      () => `page ${page} of cache ${cache.id} must be either dirty or have a slot`,
    );
    mustHold(
      cache.resident?.has(page) ?? false,
      () => `page ${page} of cache ${cache.id} has a frame and is not resident`,
    );
    count(resident, cache);
    if (isDirty) count(dirty, cache);
  });
  return { resident, dirty };
}

/** `slot` is `NO_SLOT` for a page that a swapoff lost. */
export type DamageListener = (cache: AnonymousCache, page: PageIndex, slot: SlotAddress) => void;

/** Reads back every slot, without paging it in, and reports each page that fails. Returns how many slots it read. */
export function* verifyData(vm: VirtualMemory, onDamage: DamageListener): Job<number> {
  const buffer = Buffer.allocUnsafeSlow(MAX_RUN_SLOTS * PAGE_SIZE);
  let slotsRead = 0;

  /** Checks the page and maybe some after it, and returns how many. */
  const checkFrom = (cache: AnonymousCache, page: PageIndex): number => {
    const slot = vm.residency.slotOf(cache, page);
    if (slot === NO_SLOT) {
      if (cache.held.has(page) && vm.residency.frameOf(cache, page) === NONE) onDamage(cache, page, NO_SLOT);
      return 1;
    }
    let length = 1;
    while (length < MAX_RUN_SLOTS && vm.residency.slotOf(cache, page + length) === slot + length) length++;
    const sound = vm.io.load(pageView(buffer, 0, length), slot, cache.id, page);
    if (sound < length) onDamage(cache, page + sound, slot + sound);
    const checked = Math.min(length, sound + 1);
    slotsRead += checked;
    return checked;
  };

  let work = 0;
  for (const cache of vm.liveCaches()) {
    for (let page = cache.held.next(0); page !== NO_PAGE && vm.isLive(cache); page = cache.held.next(page)) {
      const from = page;
      const runs = (): SlotRun[] => vm.residency.swappedRuns(cache, from, from + MAX_RUN_SLOTS);
      const checked = yield* warmed(vm.io, () => checkFrom(cache, from), runs);
      page += checked;
      work += checked;
      if (work < MAX_RUN_SLOTS) continue;
      work = 0;
      yield;
    }
  }
  return slotsRead;
}
