/** Writes the dirty pages of whole caches: on request, and in the background after a close. */
import { SwapfsError } from '../base/errors.js';
import { NO_PAGE } from '../base/page-set.js';
import { MAX_RUN_SLOTS, type PageIndex } from '../base/units.js';
import type { AnonymousCache } from './anonymous-cache.js';
import type { Job } from './job.js';
import type { Paging } from './paging.js';

/** A write call costs about as much as copying this many pages. */
const WRITE_CALL_PAGES = 8;

/** `try` stops when slots are low. `insist` goes on, and fails if they run out. `evict` also frees the frames. */
export type PageOutMode = 'try' | 'insist' | 'evict';

/** Gives a cache's dirty pages slots, in one pass. */
export function* pageOutCache(paging: Paging, cache: AnonymousCache, mode: PageOutMode): Job {
  const insist = mode !== 'try';
  const end = cache.dirty?.end ?? 0;
  let budget = MAX_RUN_SLOTS;
  for (let page = cache.dirty?.next(0) ?? NO_PAGE; page !== NO_PAGE && page < end; ) {
    if (!insist && paging.slotsAreLow) return;
    const count = paging.pageOut(cache, page, false);
    if (count === 0 && !insist) return;
    if (count === 0) throw new SwapfsError('ENOSPC', 'no swap file has room for the remaining dirty pages');
    for (let index = 0; mode === 'evict' && index < count; index++) {
      paging.evictClean(paging.frameOf(cache, page + index), false);
    }
    budget -= count + WRITE_CALL_PAGES;
    if (budget <= 0) {
      budget = MAX_RUN_SLOTS;
      yield;
    }
    page = cache.dirty?.next(page + count) ?? NO_PAGE;
  }
}

/** The caches that were closed with dirty pages, under `--page-out close`. */
export class PageOutQueue {
  /** Each with the page to go on from. */
  private readonly caches = new Map<AnonymousCache, PageIndex>();

  constructor(private readonly paging: Paging) {}

  get hasWork(): boolean {
    return this.caches.size > 0;
  }

  add(cache: AnonymousCache): void {
    if (cache.dirty) this.caches.set(cache, 0);
  }

  delete(cache: AnonymousCache): void {
    this.caches.delete(cache);
  }

  /** Returns false if the queue was empty. */
  step(): boolean {
    if (this.caches.size === 0) return false;
    let budget = MAX_RUN_SLOTS;
    for (const [cache, from] of this.caches) {
      let page = cache.dirty?.next(from) ?? NO_PAGE;
      while (page !== NO_PAGE && budget > 0) {
        const count = this.paging.slotsAreLow ? 0 : this.paging.pageOut(cache, page, false);
        page = count === 0 ? NO_PAGE : (cache.dirty?.next(page + count) ?? NO_PAGE);
        budget -= count + WRITE_CALL_PAGES;
      }
      if (page === NO_PAGE) this.caches.delete(cache);
      else this.caches.set(cache, page);
      if (--budget <= 0) break;
    }
    return true;
  }

  *finishQueued(): Job {
    let budget = MAX_RUN_SLOTS;
    for (const cache of [...this.caches.keys()]) {
      if (!this.caches.has(cache)) continue;
      budget -= cache.dirtyPages + WRITE_CALL_PAGES;
      yield* pageOutCache(this.paging, cache, 'try');
      if (!cache.dirty) this.caches.delete(cache);
      if (budget > 0) continue;
      budget = MAX_RUN_SLOTS;
      yield;
    }
  }
}
