import { mustHold } from '../base/errors.js';
import { NO_PAGE } from '../base/page-set.js';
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
import { isPacked, locationAfter, NO_LOCATION, packOf } from '../swap/swap-location.js';
import { verifySwapPager } from '../swap/verify.js';
import type { AnonymousCache } from './anonymous-cache.js';
import { type Job, warmed } from './job.js';
import type { VirtualMemory } from './virtual-memory.js';

/** Throws unless bitmaps, swap hash, pool, caches and reservations all agree. */
export function verifyMemory(vm: VirtualMemory): void {
  vm.pool.verify();
  const swapped = new Map<AnonymousCache, number>();
  verifySwapPager(vm.swapPager, vm.space, (cacheId, page) => count(swapped, holderOf(vm, cacheId, page)));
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
    if (vm.cleaner.dying.has(cache)) {
      mustHold(cache.reservedPages <= cache.held.size, () => `dying cache ${cache.id} reserves more than it holds`);
      dying += cache.reservedPages;
    } else {
      agrees('reserved', cache.reservedPages, cache.neededPages);
      mustHold(cache.held.end <= pagesFor(cache.size), () => `cache ${cache.id} holds a page past its size`);
    }
    verifyLosses(cache);
    const needsRoom = cache.allocatedPages - cache.lostPages;
    mustHold(needsRoom <= cache.reservedPages, () => `cache ${cache.id} holds more than it reserved`);
    reserved += cache.reservedPages;
  }
  const { reservations } = vm;
  mustHold(reserved === reservations.reservedPages, () => `caches reserve ${reserved} pages, unlike the total`);
  mustHold(dying === vm.cleaner.dying.reservedPages, () => `dying caches reserve ${dying} pages, unlike their total`);
  if (!vm.io.hasLostFile) {
    mustHold(reserved <= reservations.capacityPages, () => `${reserved} pages are reserved, more than the capacity`);
  }
}

function verifyLosses({ id, held, countedLost, unreserved, lostPages }: AnonymousCache): void {
  mustHold(lostPages <= (countedLost?.size ?? 0), () => `cache ${id} has lost pages that were not counted`);
  mustHold((unreserved?.size ?? 0) <= lostPages, () => `cache ${id} stores a page that it has not reserved`);
  countedLost?.forEachRun((first, end) => {
    mustHold(held.nextAbsent(first, end) === end, () => `a lost page of cache ${id} is a hole`);
  });
}

function count(counts: Map<AnonymousCache, number>, cache: AnonymousCache): void {
  counts.set(cache, (counts.get(cache) ?? 0) + 1);
}

function holderOf(vm: VirtualMemory, cacheId: number, page: PageIndex): AnonymousCache {
  const cache = vm.cache(cacheId);
  mustHold(cache?.held.has(page) ?? false, () => `page ${page} of cache ${cacheId} is stored but not held`);
  return cache as AnonymousCache;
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
      isDirty === (vm.hash.locationOf(cache.id, page) === NO_LOCATION) && isDirty === (cache.dirty?.has(page) ?? false),
      () => `page ${page} of cache ${cache.id} must be either dirty or have a location in swap`,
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

/** `slot` is `NO_SLOT` for a page that has lost its location, and the first slot of the pack for a packed page. */
export type DamageListener = (cache: AnonymousCache, page: PageIndex, slot: SlotAddress) => void;

/** Reads back every stored page, without paging it in, and reports each that fails. Returns how many it read. */
export function* verifyData(vm: VirtualMemory, onDamage: DamageListener): Job<number> {
  const buffer = Buffer.allocUnsafeSlow(MAX_RUN_SLOTS * PAGE_SIZE);
  let pagesRead = 0;

  /** Checks the page and maybe some after it, and returns how many. */
  const checkFrom = (cache: AnonymousCache, page: PageIndex): number => {
    const { swapPager } = vm;
    const location = swapPager.locationOf(cache, page);
    if (location === NO_LOCATION) {
      if (cache.held.has(page) && vm.paging.frameOf(cache, page) === NONE) onDamage(cache, page, NO_SLOT);
      return 1;
    }
    const length = swapPager.runLength(cache, page, location, MAX_RUN_SLOTS);
    // The disk is to be checked, not the copy that was expanded from it earlier.
    if (isPacked(location)) swapPager.reader.forget(packOf(location));
    const sound = vm.paging.load(pageView(buffer, 0, length), location, cache, page);
    if (sound < length)
      onDamage(cache, page + sound, swapPager.slotsOf(locationAfter(location, sound), 1)?.firstSlot ?? NO_SLOT);
    const checked = Math.min(length, sound + 1);
    pagesRead += checked;
    return checked;
  };

  let work = 0;
  for (const cache of vm.liveCaches()) {
    for (let page = cache.held.next(0); page !== NO_PAGE && vm.isLive(cache); page = cache.held.next(page)) {
      const from = page;
      const runs = (): SlotRun[] => vm.paging.swappedRuns(cache, from, from + MAX_RUN_SLOTS);
      const checked = yield* warmed(vm.io, () => checkFrom(cache, from), runs);
      page += checked;
      work += checked;
      if (work < MAX_RUN_SLOTS) continue;
      work = 0;
      yield;
    }
  }
  return pagesRead;
}
