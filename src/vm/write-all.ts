/** A write that is made whole or not at all, for the library. A mount follows write(2), which may be short.
 * Neither a swapoff nor a shrink of the pool may be under way: they take away the slots and frames needed to undo a write. */
import { codeOf } from '../base/errors.js';
import { NO_PAGE } from '../base/page-set.js';
import { NONE } from '../base/record-table.js';
import { PAGE_SIZE, type PageIndex, pageOf, pagesFor } from '../base/units.js';
import { isSlot } from '../swap/swap-location.js';
import type { AnonymousCache } from './anonymous-cache.js';
import { PageStates } from './page-states.js';
import type { VirtualMemory } from './virtual-memory.js';

/** No cache has this id. */
const SNAPSHOT_ID = 0;

/**
 * A range of a cache as it was: copies of its resident pages, and references to the locations of the others.
 * Putting it back writes nothing to swap, and so cannot fail.
 */
class Snapshot {
  private readonly size: number;
  private readonly shared: PageStates;
  private readonly copied = new Map<PageIndex, Buffer>();
  private readonly preallocated: [first: PageIndex, end: PageIndex][] = [];
  private readonly lost: PageIndex[] = [];
  private readonly countedLost: [first: PageIndex, end: PageIndex][] = [];

  constructor(
    private readonly vm: VirtualMemory,
    private readonly cache: AnonymousCache,
    private readonly first: PageIndex,
    private readonly end: PageIndex,
  ) {
    this.size = cache.size;
    cache.preallocated?.forEachRun((...run) => this.preallocated.push(run));
    cache.countedLost?.forEachRun((...run) => this.countedLost.push(run));
    this.shared = new PageStates(SNAPSHOT_ID, vm.pageSetNodes);
    for (let page = cache.held.next(first); page !== NO_PAGE && page < end; page = cache.held.next(page)) {
      const count = vm.paging.share(cache, page, this.shared, page, cache.nextResident(page, end) - page);
      if (count === 0) this.copy(page);
      page += count || 1;
    }
  }

  restore(): void {
    const { vm, cache, shared } = this;
    vm.paging.discard(cache, this.first, this.end, Number.POSITIVE_INFINITY);
    shared.held.forEachRun((first, end) => vm.paging.share(shared, first, cache, first, end - first));
    for (const [page, bytes] of this.copied) vm.paging.admit(cache, page, 1, bytes, 0, true);
    for (const page of this.lost) cache.hold(page, page + 1);
    for (const [first, end] of this.countedLost) cache.countLost(first, end);
    for (const [first, end] of this.preallocated) cache.preallocate(first, end);
    cache.size = this.size;
    cache.setReservation(cache.neededPages);
  }

  release(): void {
    this.vm.paging.discard(this.shared, this.first, this.end, Number.POSITIVE_INFINITY);
  }

  private copy(page: PageIndex): void {
    const frame = this.vm.paging.frameOf(this.cache, page);
    if (frame === NONE) {
      this.lost.push(page);
      return;
    }
    const bytes = Buffer.allocUnsafe(PAGE_SIZE);
    this.vm.pool.read(frame, 0, bytes, 0, PAGE_SIZE);
    this.copied.set(page, bytes);
  }
}

function writeThrough(cache: AnonymousCache, source: Buffer, byteOffset: number): void {
  for (let done = 0; done < source.length; ) done += cache.write(source.subarray(done), byteOffset + done);
}

/** Whether the write needs no I/O, and so cannot fail. */
function fitsInPool({ pool }: VirtualMemory, cache: AnonymousCache, byteOffset: number, endOffset: number): boolean {
  const [first, end] = [pageOf(byteOffset), pagesFor(endOffset)];
  const needsRead = (edge: number): boolean =>
    edge % PAGE_SIZE !== 0 && cache.held.has(pageOf(edge)) && !cache.resident?.has(pageOf(edge));
  const absentPages = end - first - (cache.resident?.countRange(first, end) ?? 0);
  return absentPages <= pool.freeFrames && !needsRead(byteOffset) && !needsRead(endOffset);
}

/** Whether the pages will find room without the snapshot, unless a disk starts failing just now. */
function fitsInPlace(
  { space, swapPager }: VirtualMemory,
  cache: AnonymousCache,
  first: PageIndex,
  end: PageIndex,
): boolean {
  if (space.files.every((file) => file.state === 'active')) return true;
  for (let page = first; page < end; page++) {
    const location = swapPager.locationOf(cache, page);
    const ownsSlot = isSlot(location) && swapPager.references(location) === 1 && space.fileOf(location).inService;
    if (!ownsSlot && !cache.dirty?.has(page)) return false;
  }
  return true;
}

/**
 * Writes all of `source`, or throws and changes nothing. The one exception is an overwrite that has no room for old
 * and new pages side by side. It is made in place, and a disk that starts failing during it leaves it torn.
 */
export function writeAll(vm: VirtualMemory, cache: AnonymousCache, source: Buffer, byteOffset: number): void {
  if (source.length === 0) return;
  cache.requireRoom(byteOffset, source.length);
  const [first, end] = [pageOf(byteOffset), pagesFor(byteOffset + source.length)];
  if (end - first > 1 && !fitsInPool(vm, cache, byteOffset, byteOffset + source.length)) {
    const snapshot = new Snapshot(vm, cache, first, end);
    try {
      writeThrough(cache, source, byteOffset);
      return;
    } catch (error) {
      snapshot.restore();
      snapshot.release();
      if (codeOf(error) !== 'ENOSPC' || !fitsInPlace(vm, cache, first, end)) throw error;
      // A damaged page that is only partly overwritten must fail the write before it starts.
      if ((byteOffset + source.length) % PAGE_SIZE !== 0) cache.read(Buffer.alloc(1), byteOffset + source.length);
    } finally {
      snapshot.release();
    }
  }
  writeThrough(cache, source, byteOffset);
}
