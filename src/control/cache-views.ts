/** What reports and queries say about one cache. */

import { escapeName } from '../base/escape.js';
import { NO_PAGE } from '../base/page-set.js';
import { NO_SLOT, type PageIndex, type SlotAddress } from '../base/units.js';
import type { FileSystem } from '../fs/filesystem.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';

/** A run of pages in consecutive slots. */
export interface Extent {
  page: PageIndex;
  count: number;
  slot: SlotAddress;
}

/** The escaped path from the root of the mount. */
export function pathOfCache(fs: FileSystem, cache: AnonymousCache): string {
  const path = fs.tree.pathOf(cache.id);
  return path === undefined ? '(deleted)' : escapeName(path);
}

export function* extentsOf(vm: VirtualMemory, cache: AnonymousCache): Generator<Extent> {
  if (cache.swappedPages === 0) return;
  for (let page = cache.held.next(0); page !== NO_PAGE; ) {
    const slot = vm.hash.slotOf(cache.id, page);
    let count = 1;
    if (slot !== NO_SLOT) {
      while (vm.hash.slotOf(cache.id, page + count) === slot + count) count++;
      yield { page, count, slot };
    }
    page = cache.held.next(page + count);
  }
}

/** How the RAM part of the reservations divides among caches: it goes to those that grew last. */
export function ramReservations(vm: VirtualMemory): Map<AnonymousCache, number> {
  const shares = new Map<AnonymousCache, number>();
  let left = vm.reservations.inRam;
  if (left === 0) return shares;
  for (const cache of [...vm.liveCaches()].sort((earlier, later) => later.reservedAt - earlier.reservedAt)) {
    shares.set(cache, Math.min(left, cache.reservedPages));
    left -= cache.reservedPages;
    if (left <= 0) break;
  }
  return shares;
}

/** The `count` caches with the highest non-zero `measure`, highest first. */
export function largestCaches(
  vm: VirtualMemory,
  count: number,
  measure: (cache: AnonymousCache) => number,
): AnonymousCache[] {
  const largest: AnonymousCache[] = [];
  for (const cache of vm.liveCaches()) {
    const amount = measure(cache);
    if (amount === 0 || (largest.length === count && amount <= measure(largest[count - 1]))) continue;
    largest.splice(largest.findLastIndex((other) => measure(other) >= amount) + 1, 0, cache);
    largest.length = Math.min(largest.length, count);
  }
  return largest;
}
