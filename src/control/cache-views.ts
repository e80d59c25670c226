/** What reports and queries say about one cache. */

import { escapeName } from '../base/escape.js';
import { NO_PAGE } from '../base/page-set.js';
import type { PageIndex } from '../base/units.js';
import type { FileSystem } from '../fs/filesystem.js';
import { indexInPack, isPacked, NO_LOCATION, packOf, type SwapLocation } from '../swap/swap-location.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';
import { DELETED } from './status-types.js';

/** Consecutive pages that are in consecutive slots, or in one pack. */
export interface Run {
  page: PageIndex;
  count: number;
  /** The swap location of the first page. */
  location: SwapLocation;
}

/** The escaped path from the root of the mount. */
export function pathOfCache({ tree }: FileSystem, cache: AnonymousCache): string {
  const path = tree.pathOf(cache.id);
  return path === undefined ? DELETED : escapeName(path);
}

/** As `pathOfCache`, but a deleted file's last path follows `(deleted)`. Reports for scripts keep the bare word. */
export function labelOfCache(fs: FileSystem, cache: AnonymousCache): string {
  const path = pathOfCache(fs, cache);
  return path === DELETED ? path + escapeName(fs.tree.lastPathOf(cache.id) ?? '') : path;
}

export function* runsOf(
  { swapPager }: VirtualMemory,
  cache: AnonymousCache,
  first: PageIndex = 0,
  end: PageIndex = Number.POSITIVE_INFINITY,
): Generator<Run> {
  if (cache.swappedPages === 0) return;
  for (let page = cache.held.next(first); page !== NO_PAGE && page < end; ) {
    const location = swapPager.locationOf(cache, page);
    const count = location === NO_LOCATION ? 1 : swapPager.runLength(cache, page, location, end - page);
    if (location !== NO_LOCATION) yield { page, count, location };
    page = cache.held.next(page + count);
  }
}

/** An entry of a swap block, for people: a slot's address, `pPACK:INDEX` for a packed page, or `-`. */
export function describeLocation(location: SwapLocation): string {
  if (isPacked(location)) return `p${packOf(location)}:${indexInPack(location)}`;
  return location === NO_LOCATION ? '-' : String(location);
}

/** Splits the RAM part of the reservations among the caches. It is assigned to the caches that grew most recently. */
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
