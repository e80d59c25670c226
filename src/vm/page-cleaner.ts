import { SwapfsError } from '../base/errors.js';
import { NO_PAGE } from '../base/page-set.js';
import { NONE } from '../base/record-table.js';
import { MAX_RUN_SLOTS, type PageIndex } from '../base/units.js';
import type { AnonymousCache } from './anonymous-cache.js';
import type { Job } from './job.js';
import type { Paging } from './paging.js';

/** Once slots are low, they are reclaimed until this share is free. */
const RECLAIM_UNTIL_SHARE = 1 / 8;

// What one step may do. A write call costs about as much as copying `WRITE_CALL_PAGES` pages.
const SCAN_STEP_PAGES = 256;
const WRITE_CALL_PAGES = 8;

/** The background work of the swap system, in steps that its owner runs between requests. */
export class PageCleaner {
  slotsReclaimed = 0;
  /** Reserved by destroyed caches that are still being freed. */
  dyingPages = 0;
  /** Each with what to call once its id is free. */
  private readonly dying = new Map<AnonymousCache, () => void>();
  /** Caches that were closed with dirty pages, each with the page to go on from. */
  private readonly closed = new Map<AnonymousCache, PageIndex>();
  private reclaiming = false;

  constructor(
    private readonly paging: Paging,
    private readonly stepPages: number,
  ) {}

  get needsFrames(): boolean {
    return this.paging.pool.spareFrames < 0;
  }

  get hasWork(): boolean {
    return this.closed.size > 0 || this.dying.size > 0 || this.needsFrames || this.wantsSlots();
  }

  isDying(cache: AnonymousCache): boolean {
    return this.dying.has(cache);
  }

  /** Does one bounded piece of each kind of work. Returns false if there was none that could be done. */
  step(): boolean {
    const freed = this.freeDying();
    const reclaimed = this.wantsSlots() && this.reclaimSome();
    const evicted = this.freeFrames(SCAN_STEP_PAGES);
    return this.pageOutClosed() || freed || reclaimed || evicted;
  }

  /** The urgent part of `step`. It makes at most one write, so with few pages it fits between two requests. */
  freeFrames(mostPages: number): boolean {
    let evicted = 0;
    while (evicted < mostPages && this.needsFrames) {
      const eviction = this.paging.evictOne(!this.paging.slotsAreLow);
      if (eviction) evicted++;
      if (eviction !== 'dropped') break;
    }
    return evicted > 0;
  }

  queuePageOut(cache: AnonymousCache): void {
    if (cache.dirty) this.closed.set(cache, 0);
  }

  /** Frees a cache: a small one at once, a large one in later steps. */
  queueFree(cache: AnonymousCache, onGone: () => void): void {
    this.closed.delete(cache);
    cache.size = 0;
    cache.dropPreallocation(0, Number.POSITIVE_INFINITY);
    this.dyingPages += cache.reservedPages;
    if (this.shrinkDying(cache)) onGone();
    else this.dying.set(cache, onGone);
  }

  freeDying(): boolean {
    for (const [cache, onGone] of this.dying) {
      if (this.shrinkDying(cache)) {
        this.dying.delete(cache);
        onGone();
      }
      return true;
    }
    return false;
  }

  /** Finishes the work that is queued now, so that a report shows its outcome. Later work does not prolong it. */
  *finishQueuedWork(): Job {
    for (const cache of [...this.dying.keys()]) {
      while (this.dying.has(cache) && this.freeDying()) yield;
    }
    let budget = MAX_RUN_SLOTS;
    for (const cache of [...this.closed.keys()]) {
      if (!this.closed.has(cache)) continue;
      budget -= cache.dirtyPages + WRITE_CALL_PAGES;
      yield* this.pageOut(cache, 'try');
      if (!cache.dirty) this.closed.delete(cache);
      if (budget > 0) continue;
      budget = MAX_RUN_SLOTS;
      yield;
    }
    for (let left = this.paging.pool.residentPages; left > 0 && this.wantsSlots(); left -= SCAN_STEP_PAGES) {
      this.reclaimSome();
      yield;
    }
    this.paging.swapPager.flush();
  }

  /**
   * Gives a cache's dirty pages slots, in one pass. With `try` it stops quietly when slots are low; otherwise it
   * goes on, and fails if they run out. With `evict` the pages leave the pool as they are written.
   */
  *pageOut(cache: AnonymousCache, how: 'try' | 'insist' | 'evict'): Job {
    const insist = how !== 'try';
    const end = cache.dirty?.end ?? 0;
    let budget = MAX_RUN_SLOTS;
    for (let page = cache.dirty?.next(0) ?? NO_PAGE; page !== NO_PAGE && page < end; ) {
      if (!insist && this.paging.slotsAreLow) return;
      const count = this.paging.pageOut(cache, page, false);
      if (count === 0 && !insist) return;
      if (count === 0) throw new SwapfsError('ENOSPC', 'no swap file has room for the remaining dirty pages');
      for (let index = 0; how === 'evict' && index < count; index++) {
        this.paging.evictClean(this.paging.frameOf(cache, page + index), false);
      }
      budget -= count + WRITE_CALL_PAGES;
      if (budget <= 0) {
        budget = MAX_RUN_SLOTS;
        yield;
      }
      page = cache.dirty?.next(page + count) ?? NO_PAGE;
    }
  }

  /** Evicts the clean pages of one cache, or of all. */
  *evict(only?: AnonymousCache): Job {
    const { pool } = this.paging;
    for (let frame = 1; frame <= pool.lastFrame && (only ?? pool).residentPages > 0; frame++) {
      const chosen = pool.isUsed(frame) && (!only || pool.index.cacheOf(frame) === only.id);
      if (chosen && !pool.queues.isDirty(frame)) this.paging.evictClean(frame, false);
      if (frame % this.stepPages === 0) yield;
    }
  }

  /** Frees the slot of every resident page. Returns how many. */
  *reclaimAll(): Job<number> {
    let reclaimed = 0;
    for (let left = this.paging.pool.residentPages; left > 0; left -= SCAN_STEP_PAGES) {
      for (let scanned = 0; scanned < SCAN_STEP_PAGES && this.reclaimOne(); scanned++) reclaimed++;
      yield;
    }
    return reclaimed;
  }

  private wantsSlots(): boolean {
    const { pool, io } = this.paging;
    this.reclaiming =
      pool.queues.cleanSurvivor() !== NONE &&
      (this.reclaiming ? io.space.freeSlots < io.space.capacitySlots * RECLAIM_UNTIL_SHARE : this.paging.slotsAreLow);
    return this.reclaiming;
  }

  private reclaimSome(): boolean {
    let scanned = 0;
    while (scanned < SCAN_STEP_PAGES && this.wantsSlots() && this.reclaimOne()) scanned++;
    return scanned > 0;
  }

  private reclaimOne(): boolean {
    const frame = this.paging.pool.queues.cleanSurvivor();
    if (frame === NONE) return false;
    this.paging.makeDirty(frame);
    this.slotsReclaimed++;
    return true;
  }

  /** Returns whether the cache is now empty. */
  private shrinkDying(cache: AnonymousCache): boolean {
    this.paging.discard(cache, 0, Number.POSITIVE_INFINITY, this.stepPages);
    const stillReserved = Math.min(cache.reservedPages, cache.held.size);
    this.dyingPages -= cache.reservedPages - stillReserved;
    cache.setReservation(stillReserved);
    return cache.held.size === 0;
  }

  private pageOutClosed(): boolean {
    if (this.closed.size === 0) return false;
    let budget = MAX_RUN_SLOTS;
    for (const [cache, from] of this.closed) {
      let page = cache.dirty?.next(from) ?? NO_PAGE;
      while (page !== NO_PAGE && budget > 0) {
        const count = this.paging.slotsAreLow ? 0 : this.paging.pageOut(cache, page, false);
        page = count === 0 ? NO_PAGE : (cache.dirty?.next(page + count) ?? NO_PAGE);
        budget -= count + WRITE_CALL_PAGES;
      }
      if (page === NO_PAGE) this.closed.delete(cache);
      else this.closed.set(cache, page);
      if (--budget <= 0) break;
    }
    return true;
  }
}
