import { mustHold, SwapfsError } from '../base/errors.js';
import { NONE } from '../base/record-table.js';
import { MAX_RUN_SLOTS, PAGE_SIZE, type PageIndex, pageView, SWAP_BLOCK_PAGES } from '../base/units.js';
import { entryOf } from '../swap/swap-block.js';
import { NO_LOCATION } from '../swap/swap-location.js';
import type { SwapPager } from '../swap/swap-pager.js';
import type { PagePool } from './page-pool.js';
import type { PageStates } from './page-states.js';
import type { Paging } from './paging.js';
import { Prefetcher } from './prefetcher.js';
import { RecentMisses } from './recent-misses.js';
import { LARGE_TRANSFER_PAGES, type Stream, StreamDetector } from './stream-detector.js';

/** Until the pool holds this many pages, every page that is read from swap is kept. */
const KEEP_ALL_BELOW_PAGES = 2048;

function unreadable(cache: PageStates, pageIndex: PageIndex): SwapfsError {
  return new SwapfsError('EIO', `page ${pageIndex} of cache ${cache.id} cannot be read back from swap`);
}

export function noRoomForPage(): SwapfsError {
  return new SwapfsError('ENOSPC', 'the pool is full and no swap file can be written');
}

/**
 * Reads and writes the pages of caches, wherever they are. No access needs a free frame or a free slot: with
 * neither, a page is read straight from its slot and written straight back to it. So a full mount keeps working.
 */
export class CacheIo {
  private readonly pool: PagePool;
  private readonly swapPager: SwapPager;
  private readonly prefetcher: Prefetcher;
  private readonly misses = new RecentMisses();
  private readonly reads: StreamDetector;
  private readonly writes = new StreamDetector();
  /** The stream of the read that is under way. */
  private stream: Stream | undefined;
  /** Runs that `readPages` has read from swap into its caller's buffer, and that are worth keeping in the pool. */
  private readonly loaded: { first: PageIndex; pages: Buffer }[] = [];
  private readonly bounce = Buffer.allocUnsafeSlow(PAGE_SIZE);

  /**
   * With `prefersPool`, even a long stream of writes stays in the pool while it has room. With `holdsImage`, the caches
   * are disk images: the kernel has gathered the writes already and caches what it reads, and small files lie side by side.
   */
  constructor(
    private readonly paging: Paging,
    private readonly prefersPool: boolean,
    private readonly holdsImage: boolean,
  ) {
    this.pool = paging.pool;
    this.swapPager = paging.swapPager;
    this.reads = new StreamDetector(holdsImage);
    this.prefetcher = new Prefetcher(paging, this.reads);
  }

  /** `finishRead` must follow, before the cache or `target` changes. */
  readPages(cache: PageStates, first: PageIndex, pageCount: number, target: Buffer, targetOffset: number): void {
    const stream = cache.swappedPages > 0 ? this.reads.note(cache.id, first, pageCount) : undefined;
    const isWorthKeeping = this.holdsImage
      ? (stream?.length ?? 0) < LARGE_TRANSFER_PAGES
      : !stream?.isLong(this.pool.limitPages);
    if (pageCount > SWAP_BLOCK_PAGES) this.prefetcher.expand(cache, first, first + pageCount);
    for (let done = 0; done < pageCount; ) {
      const page = first + done;
      const offset = targetOffset + done * PAGE_SIZE;
      const frame = this.paging.frameOf(cache, page);
      if (frame !== NONE) {
        const count = this.pool.runLength(frame, pageCount - done);
        this.pool.read(frame, 0, target, offset, count * PAGE_SIZE);
        this.pool.touch(frame, count);
        done += count;
        continue;
      }
      const location = this.swapPager.locationOf(cache, page);
      if (location !== NO_LOCATION) {
        const count = this.paging.swappedRunLength(cache, page, location, pageCount - done);
        const pages = pageView(target, offset, count);
        const sound = this.paging.load(pages, location, cache, page);
        if (sound < count) throw unreadable(cache, page + sound);
        if (isWorthKeeping) this.loaded.push({ first: page, pages });
        done += count;
        continue;
      }
      if (cache.held.has(page)) throw unreadable(cache, page);
      target.fill(0, offset, offset + PAGE_SIZE);
      done++;
    }
    if (stream) this.stream = stream;
  }

  /** Call when a read of the pages has met a cold read. */
  noteColdRead(cache: PageStates, first: PageIndex, end: PageIndex): void {
    const stream = this.reads.streamEndingIn(cache.id, first, end);
    if (stream) this.prefetcher.noteColdRead(cache, stream);
  }

  readPart(cache: PageStates, page: PageIndex, inPageOffset: number, target: Buffer): void {
    const frame = this.paging.frameOf(cache, page);
    if (frame !== NONE) {
      this.pool.read(frame, inPageOffset, target, 0, target.length);
      this.pool.touch(frame, 1);
    } else {
      this.readPages(cache, page, 1, this.bounce, 0);
      this.bounce.copy(target, 0, inPageOffset, inPageOffset + target.length);
      this.keepLoaded(cache);
    }
  }

  /** Throws `COLD_READ` if reading the page would. */
  probe(cache: PageStates, page: PageIndex): void {
    const location = cache.resident?.has(page) ? NO_LOCATION : this.swapPager.locationOf(cache, page);
    if (location === NO_LOCATION) return;
    const sound = this.swapPager.load(this.bounce, location, cache, page);
    // The read that follows is the one that counts.
    this.paging.io.counters.pageIns -= sound;
  }

  /** The part of a read that the reader need not wait for. */
  finishRead(cache: PageStates): void {
    const { stream } = this;
    this.stream = undefined;
    this.keepLoaded(cache);
    if (stream) this.prefetcher.runAhead(cache, stream);
  }

  /** Returns how many leading pages were stored: fewer than all only if swap files fail or their disks are full. */
  writePages(cache: PageStates, first: PageIndex, pageCount: number, source: Buffer, sourceOffset: number): number {
    const { pool } = this;
    const isLong = this.holdsImage
      ? pageCount >= LARGE_TRANSFER_PAGES
      : (this.writes.note(cache.id, first, pageCount)?.isLong(pool.limitPages) ?? false);
    // The page cleaner's reserve does not count as room: using it would only make the cleaner write other pages.
    const hasRoom = pool.spareFrames > 0 && pool.freeFrames >= pageCount;
    const bypass = isLong && !(this.prefersPool && hasRoom);
    if (!bypass || this.holdsImage || !this.swapPager.isPacking || pool.limitPages < 2 * SWAP_BLOCK_PAGES) {
      return this.storePages(cache, first, pageCount, source, sourceOffset, bypass);
    }
    // Partial swap blocks at either end go to the pool, so that they can be packed together with their neighbours.
    const head = Math.min(pageCount, entryOf(SWAP_BLOCK_PAGES - entryOf(first)));
    let done = 0;
    for (const [part, end] of [head, pageCount - entryOf(pageCount - head), pageCount].entries()) {
      done += this.storePages(cache, first + done, end - done, source, sourceOffset + done * PAGE_SIZE, part === 1);
      if (done < end) break;
    }
    return done;
  }

  /** As `writePages`. With `preferSlots`, pages go to frames only if no slot takes them; otherwise the reverse. */
  storePages(
    cache: PageStates,
    first: PageIndex,
    pageCount: number,
    source: Buffer,
    sourceOffset: number,
    preferSlots: boolean,
  ): number {
    mustHold(this.loaded.length === 0, () => 'a write came before the end of a read');
    let done = 0;
    while (done < pageCount) {
      const page = first + done;
      const left = pageCount - done;
      const offset = sourceOffset + done * PAGE_SIZE;
      const count =
        (preferSlots ? this.toNewSlots(cache, page, left, source, offset) : 0) ||
        this.toFrames(cache, page, left, source, offset) ||
        (left > 1 ? this.toNewSlots(cache, page, left, source, offset) : 0) ||
        this.toAnySlot(cache, page, pageView(source, offset, 1));
      if (count === 0) break;
      done += count;
    }
    return done;
  }

  /** Writes within one page. `validBytes` is how much of the page lies before the end of the cache. */
  writePart(cache: PageStates, page: PageIndex, inPageOffset: number, source: Buffer, validBytes: number): void {
    const frame = this.paging.frameOf(cache, page);
    if (frame !== NONE) {
      this.paging.makeDirty(frame);
      this.pool.write(frame, inPageOffset, source, 0, source.length);
      // A run of small appends is one use of the page.
      if (inPageOffset < validBytes) this.pool.touch(frame, 1);
      return;
    }
    const keepsOldBytes = (inPageOffset > 0 || source.length < validBytes) && cache.held.has(page);
    if (keepsOldBytes) {
      const location = this.swapPager.locationOf(cache, page);
      if (location === NO_LOCATION || this.paging.load(this.bounce, location, cache, page) === 0)
        throw unreadable(cache, page);
    } else {
      this.bounce.fill(0);
    }
    this.bounce.set(source, inPageOffset);
    if (this.storePages(cache, page, 1, this.bounce, 0, false) === 0) throw noRoomForPage();
  }

  /** Copies what was read from swap into the pool. */
  private keepLoaded(cache: PageStates): void {
    if (this.loaded.length === 0) return;
    for (const { first, pages } of this.loaded.splice(0)) {
      const pageCount = pages.length / PAGE_SIZE;
      // The kernel caches what it reads, so most pages are never asked for again. A second miss shows those that are.
      if (this.pool.residentPages > KEEP_ALL_BELOW_PAGES && !this.misses.repeats(cache.id, first)) continue;
      for (let done = 0; done < pageCount; ) {
        // With few slots left, making room would cost a write for every read.
        if (this.pool.freeFrames <= 0 && this.paging.slotsAreLow) break;
        const count = this.paging.admit(cache, first + done, pageCount - done, pages, done * PAGE_SIZE, false);
        if (count === 0) break;
        done += count;
      }
    }
  }

  private toFrames(cache: PageStates, first: PageIndex, pageCount: number, source: Buffer, offset: number): number {
    const frame = this.paging.frameOf(cache, first);
    if (frame === NONE) {
      const most = Math.min(pageCount, this.pool.freeFrames, MAX_RUN_SLOTS);
      const absent = most > 1 ? cache.nextResident(first, first + most) - first : 1;
      return this.paging.admit(cache, first, absent, source, offset, true);
    }
    const count = this.pool.runLength(frame, pageCount);
    for (let index = 0; index < count; index++) this.paging.makeDirty(frame + index);
    this.pool.write(frame, 0, source, offset, count * PAGE_SIZE);
    this.pool.touch(frame, count);
    return count;
  }

  private toNewSlots(cache: PageStates, first: PageIndex, pageCount: number, source: Buffer, offset: number): number {
    const count = this.swapPager.store(cache, first, pageView(source, offset, Math.min(pageCount, MAX_RUN_SLOTS)));
    this.paging.noteStoredPastPool(cache, first, count);
    return count;
  }

  /** For one page that has no frame. */
  private toAnySlot(cache: PageStates, page: PageIndex, bytes: Buffer): number {
    if (this.swapPager.storeAnywhere(cache, page, bytes)) {
      this.paging.noteStoredPastPool(cache, page, 1);
      return 1;
    }
    if (cache.held.has(page)) this.checkOldBytes(cache, page);
    return 0;
  }

  /** A failed overwrite may have dropped the page's old location, or torn its slot. */
  private checkOldBytes(cache: PageStates, page: PageIndex): void {
    const { paging, swapPager } = this;
    const location = swapPager.locationOf(cache, page);
    if (location === NO_LOCATION) paging.noteLost(cache, page, page + 1, 'an overwrite failed');
    else paging.io.waiting(() => swapPager.hasFailed(location) && paging.load(this.bounce, location, cache, page));
  }
}
