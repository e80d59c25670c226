import type { AnonymousCache } from './anonymous-cache.js';
import { DyingCaches } from './dying-caches.js';
import type { Job } from './job.js';
import { type PageOutMode, PageOutQueue, pageOutCache } from './page-out.js';
import type { Paging } from './paging.js';
import { SlotReclaimer } from './slot-reclaimer.js';

const EVICT_STEP_PAGES = 256;

/** Keeps some frames free, and gives the other kinds of background work their turns. Its owner runs it between requests. */
export class PageCleaner {
  readonly dying: DyingCaches;
  readonly closed: PageOutQueue;
  private readonly reclaimer: SlotReclaimer;

  constructor(
    private readonly paging: Paging,
    private readonly stepPages: number,
  ) {
    this.dying = new DyingCaches(paging, stepPages);
    this.closed = new PageOutQueue(paging);
    this.reclaimer = new SlotReclaimer(paging);
  }

  get slotsReclaimed(): number {
    return this.reclaimer.reclaimedSlots;
  }

  get needsFrames(): boolean {
    return this.paging.pool.spareFrames < 0;
  }

  get hasWork(): boolean {
    return this.closed.hasWork || this.dying.hasWork || this.needsFrames || this.reclaimer.hasWork;
  }

  /** Does one bounded piece of each kind of work. Returns false if there was none that could be done. */
  step(): boolean {
    const freed = this.dying.step();
    const reclaimed = this.reclaimer.step();
    const evicted = this.freeFrames(EVICT_STEP_PAGES);
    return this.closed.step() || freed || reclaimed || evicted;
  }

  /** Finishes the work that is queued now, so that a report shows its outcome. Later work does not prolong it. */
  *finishQueuedWork(): Job {
    yield* this.dying.finishQueued();
    yield* this.closed.finishQueued();
    yield* this.reclaimer.finishQueued();
    this.paging.swapPager.flush();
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

  /** Evicts the clean pages of one cache, or of all. */
  *evict(only?: AnonymousCache): Job {
    const { pool } = this.paging;
    for (let frame = 1; frame <= pool.lastFrame && (only ?? pool).residentPages > 0; frame++) {
      const chosen = pool.isUsed(frame) && (!only || pool.index.cacheOf(frame) === only.id);
      if (chosen && !pool.queues.isDirty(frame)) this.paging.evictClean(frame, false);
      if (frame % this.stepPages === 0) yield;
    }
  }

  pageOut(cache: AnonymousCache, mode: PageOutMode): Job {
    return pageOutCache(this.paging, cache, mode);
  }

  reclaimAll(): Job<number> {
    return this.reclaimer.reclaimAll();
  }

  freeDying(): boolean {
    return this.dying.step();
  }
}
