import { NO_PAGE } from '../base/page-set.js';
import { NONE } from '../base/record-table.js';
import { MAX_RUN_SLOTS, PAGE_SIZE, type PageIndex, pageView, type SlotRun, SWAP_BLOCK_PAGES } from '../base/units.js';
import { transferBuffer } from '../host/transfer-buffer.js';
import type { SlotIo } from '../swap/slot-io.js';
import { entryOf } from '../swap/swap-block.js';
import { isPacked, NO_LOCATION, type PackId, packOf, type SwapLocation } from '../swap/swap-location.js';
import type { SwapPager } from '../swap/swap-pager.js';
import type { PagePool } from './page-pool.js';
import type { PageStates } from './page-states.js';

/** What it took to free a frame. */
export type Eviction = 'dropped' | 'written' | undefined;

/** Slots are low when less than this share of them is free. */
const LOW_SLOT_SHARE = 1 / 16;

/** Moves pages between the states of `PageStates`, keeping the pool, the swap pager and the counts in step. */
export class Paging {
  private readonly cluster = transferBuffer(MAX_RUN_SLOTS * PAGE_SIZE);

  constructor(
    readonly pool: PagePool,
    readonly swapPager: SwapPager,
    readonly io: SlotIo,
    private readonly caches: readonly (PageStates | undefined)[],
  ) {}

  get slotsAreLow(): boolean {
    return this.io.space.freeSlots < this.io.space.capacitySlots * LOW_SLOT_SHARE;
  }

  frameOf(cache: PageStates, pageIndex: PageIndex): number {
    return cache.resident?.has(pageIndex) ? this.pool.index.find(cache.id, pageIndex) : NONE;
  }

  /** The length of the run from `first` on, which is swapped at `location`, as far as its pages are not resident. */
  swappedRunLength(cache: PageStates, first: PageIndex, location: SwapLocation, limit: number): number {
    if (limit === 1) return 1;
    const most = cache.nextResident(first, first + Math.min(limit, MAX_RUN_SLOTS)) - first;
    return this.swapPager.runLength(cache, first, location, most);
  }

  /** Visits the runs that reading the pages would load, until `visit` returns false. Returns where it stopped. */
  forEachSwappedRun(
    cache: PageStates,
    first: PageIndex,
    end: PageIndex,
    visit: (location: SwapLocation, pageCount: number) => boolean,
  ): PageIndex {
    for (let page = cache.held.next(first); page !== NO_PAGE && page < end; page = cache.held.next(page)) {
      const location = cache.resident?.has(page) ? NO_LOCATION : this.swapPager.locationOf(cache, page);
      const count = location === NO_LOCATION ? 1 : this.swappedRunLength(cache, page, location, end - page);
      if (location !== NO_LOCATION && !visit(location, count)) return page;
      page += count;
    }
    return end;
  }

  /** The slots that reading the pages would read, with neighbours joined. */
  swappedRuns(cache: PageStates, first: PageIndex, end: PageIndex): SlotRun[] {
    const runs: SlotRun[] = [];
    let previous: SlotRun | undefined;
    this.forEachSwappedRun(cache, first, end, (location, pageCount) => {
      const run =
        isPacked(location) && this.swapPager.reader.has(packOf(location))
          ? undefined
          : this.swapPager.slotsOf(location, pageCount);
      if (!run || run.firstSlot === previous?.firstSlot) return true;
      previous = run;
      const last = runs.at(-1);
      const joins = last && last.firstSlot + last.slotCount === run.firstSlot;
      if (joins && last.slotCount + run.slotCount <= MAX_RUN_SLOTS) {
        runs[runs.length - 1] = { firstSlot: last.firstSlot, slotCount: last.slotCount + run.slotCount };
      } else runs.push(run);
      return true;
    });
    return runs;
  }

  /** Puts leading pages of `source`, none of them resident, into frames. Returns how many: 0 if no frame can be had. */
  admit(
    cache: PageStates,
    first: PageIndex,
    pageCount: number,
    source: Buffer,
    offset: number,
    dirty: boolean,
  ): number {
    if (this.pool.freeFrames <= 0 && !this.evictOne(true)) return 0;
    const count = this.pool.admit(cache.id, first, pageCount, source, offset, dirty);
    cache.markResident(first, first + count);
    if (dirty) {
      this.swapPager.discard(cache, first, count);
      cache.hold(first, first + count);
      cache.markDirty(first, first + count);
    }
    return count;
  }

  /** Releases the swap location of a resident page, so that its frame is the only copy. */
  makeDirty(frame: number): void {
    if (this.pool.queues.isDirty(frame)) return;
    const cache = this.cacheIn(frame);
    const page = this.pool.index.pageOf(frame);
    this.swapPager.discard(cache, page, 1);
    cache.markDirty(page, page + 1);
    this.pool.queues.setDirty(frame, true, false);
  }

  /** Records that pages were written straight to swap, and drops their older copies from the pool. */
  noteStoredPastPool(cache: PageStates, first: PageIndex, pageCount: number): void {
    this.releaseFrames(cache, first, first + pageCount);
    cache.hold(first, first + pageCount);
  }

  /** Gives pages of `target` the locations of those of `source`, as far as they can be shared. Returns how many. */
  share(source: PageStates, from: PageIndex, target: PageStates, to: PageIndex, pageCount: number): number {
    let done = 0;
    while (done < pageCount) {
      const location = this.swapPager.locationToShare(source, from + done);
      if (location === NO_LOCATION) break;
      // A frame may be the only sound copy of a page whose location has failed.
      const end = this.swapPager.hasFailed(location)
        ? source.nextResident(from + done, from + pageCount)
        : from + pageCount;
      if (end === from + done) break;
      const count = this.swapPager.runLength(source, from + done, location, end - from - done);
      this.swapPager.share(target, to + done, count, location);
      done += count;
    }
    this.noteStoredPastPool(target, to, done);
    return done;
  }

  /** Writes dirty pages from `first` on, as far as they are consecutive, in one go. Returns how many. */
  pageOut(cache: PageStates, first: PageIndex, underPressure: boolean): number {
    // Ending at the border of a swap block leaves no short pack behind.
    const limit = first + MAX_RUN_SLOTS - (this.swapPager.isPacking ? entryOf(first) : 0);
    const wanted = (cache.dirty?.nextAbsent(first, limit) ?? first) - first;
    const count = Math.min(wanted, this.swapPager.makeRoom());
    if (count === 0) return 0;
    for (let done = 0; done < count; ) {
      const frame = this.frameOf(cache, first + done);
      const frameCount = this.pool.runLength(frame, count - done);
      this.pool.read(frame, 0, this.cluster, done * PAGE_SIZE, frameCount * PAGE_SIZE);
      done += frameCount;
    }
    const stored = this.swapPager.store(cache, first, pageView(this.cluster, 0, count));
    cache.unmarkDirty(first, first + stored);
    for (let page = first + stored - 1; page >= first; page--) {
      const frame = this.frameOf(cache, page);
      this.pool.queues.setDirty(frame, false, underPressure && !this.pool.queues.isActive(frame));
    }
    return stored;
  }

  /** Frees one frame, writing the cluster around it first if it is dirty and `mayWrite`. Nothing if none can go. */
  evictOne(mayWrite: boolean): Eviction {
    const { queues } = this.pool;
    for (;;) {
      let frame = queues.victim();
      if (frame !== NONE && queues.isDirty(frame)) {
        if (mayWrite && this.pageOutAround(frame)) return 'written';
        frame = queues.cleanVictim();
      }
      if (frame === NONE) return undefined;
      if (this.evictClean(frame, true)) return 'dropped';
    }
  }

  /**
   * Frees a clean frame; `isWanted` says that another page is waiting for it. If the page's location is in a file that
   * has failed, or is an unshared one in a file that is being swapped off, the page turns dirty instead.
   */
  evictClean(frame: number, isWanted: boolean): boolean {
    const cache = this.cacheIn(frame);
    const page = this.pool.index.pageOf(frame);
    if (
      (!this.io.space.isAllInService || this.swapPager.packs.size > 0) &&
      this.isAboutToLoseLocation(this.swapPager.locationOf(cache, page))
    ) {
      this.makeDirty(frame);
      return false;
    }
    this.pool.release(frame, isWanted);
    cache.unmarkResident(page, page + 1);
    return true;
  }

  /** Turns held pages in [first, end) into holes, at most about `budget` of them. Returns where it stopped. */
  discard(cache: PageStates, first: PageIndex, end: PageIndex, budget: number): PageIndex {
    let left = budget;
    for (let page = cache.held.next(first); page !== NO_PAGE && page < end; page = cache.held.next(page)) {
      if (left <= 0) return page;
      const runEnd = cache.held.nextAbsent(page, Math.min(end, page + left));
      this.releaseFrames(cache, page, runEnd);
      this.swapPager.discard(cache, page, runEnd - page);
      cache.unhold(page, runEnd);
      left -= runEnd - page;
    }
    return end;
  }

  /** Makes the pages held, with neither a frame nor a location. */
  dropContents(cache: PageStates, first: PageIndex, end: PageIndex): void {
    this.releaseFrames(cache, first, end);
    this.swapPager.discard(cache, first, end - first);
    cache.held.addRange(first, end);
    cache.dropPreallocation(first, end);
  }

  /** Counts and logs held pages whose data is gone, each only once. Resident pages are not lost. */
  noteLost(cache: PageStates, first: PageIndex, end: PageIndex, reason: string): void {
    let count = 0;
    for (let page = first; page < end; ) {
      const runEnd = cache.nextResident(page, end);
      if (runEnd > page) count += cache.countLost(page, runEnd);
      page = runEnd + 1;
    }
    if (count === 0) return;
    this.io.counters.lostPages += count;
    this.io.log(
      `lost ${count === 1 ? '1 page' : `${count} pages`} of cache ${cache.id}, from page ${first}: ${reason}`,
    );
  }

  /** As `SwapPager.load`, and counts the first page that is not sound as lost. A pack is lost as a whole. */
  load(pages: Buffer, location: SwapLocation, cache: PageStates, first: PageIndex): number {
    const sound = this.swapPager.load(pages, location, cache, first);
    if (sound * PAGE_SIZE === pages.length) return sound;
    if (isPacked(location)) this.notePackLost(cache, first, packOf(location));
    else this.noteLost(cache, first + sound, first + sound + 1, 'its slot cannot be read back');
    return sound;
  }

  /** Counts the pages of a pack as lost, in the swap block that holds `page`. */
  notePackLost(cache: PageStates, page: PageIndex, pack: PackId): void {
    const blockEnd = page - entryOf(page) + SWAP_BLOCK_PAGES;
    for (let first = page - entryOf(page); first < blockEnd; ) {
      const location = this.swapPager.locationOf(cache, first);
      const end = first + this.swapPager.runLength(cache, first, location, blockEnd - first);
      if (isPacked(location) && packOf(location) === pack)
        this.noteLost(cache, first, end, 'a pack cannot be read back');
      first = end;
    }
  }

  private isAboutToLoseLocation(location: SwapLocation): boolean {
    const { swapPager } = this;
    return (
      swapPager.hasFailed(location) ||
      (swapPager.fileOf(location)?.draining === true && swapPager.references(location) === 1)
    );
  }

  private cacheIn(frame: number): PageStates {
    return this.caches[this.pool.index.cacheOf(frame)] as PageStates;
  }

  private releaseFrames(cache: PageStates, first: PageIndex, end: PageIndex): void {
    for (let page = cache.nextResident(first, end); page < end; page = cache.nextResident(page + 1, end)) {
      this.pool.release(this.pool.index.find(cache.id, page), false);
    }
    cache.unmarkResident(first, end);
    cache.unmarkDirty(first, end);
  }

  /** Writes a dirty frame with its dirty neighbours, and says whether that freed a frame. */
  private pageOutAround(frame: number): boolean {
    if (this.swapPager.makeRoom() === 0 || !this.io.canStore) return false;
    const cache = this.cacheIn(frame);
    const victim = this.pool.index.pageOf(frame);
    let first = victim;
    while (first > 0 && victim - first < MAX_RUN_SLOTS / 2 && this.isInactiveAndDirty(cache, first - 1)) first--;
    const freeBefore = this.pool.freeFrames;
    const count = this.pageOut(cache, first, true);
    if (count === 0) return false;
    this.evictClean(this.frameOf(cache, first), true);
    if (this.slotsAreLow) {
      // Left resident, these would only have their new slots reclaimed and be written again.
      for (let page = first + 1; page < first + count; page++) {
        const written = this.frameOf(cache, page);
        if (!this.pool.queues.isActive(written)) this.evictClean(written, true);
      }
    }
    return this.pool.freeFrames > freeBefore;
  }

  private isInactiveAndDirty(cache: PageStates, pageIndex: PageIndex): boolean {
    return (cache.dirty?.has(pageIndex) ?? false) && !this.pool.queues.isActive(this.frameOf(cache, pageIndex));
  }
}
