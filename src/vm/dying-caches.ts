import type { AnonymousCache } from './anonymous-cache.js';
import type { Job } from './job.js';
import type { Paging } from './paging.js';

/** Frees the pages of destroyed caches: a small cache at once, a large one in steps. */
export class DyingCaches {
  /** Reserved by the caches that are still being freed. */
  reservedPages = 0;
  /** Each with what to call once its id is free. */
  private readonly caches = new Map<AnonymousCache, () => void>();

  constructor(
    private readonly paging: Paging,
    private readonly stepPages: number,
  ) {}

  get hasWork(): boolean {
    return this.caches.size > 0;
  }

  has(cache: AnonymousCache): boolean {
    return this.caches.has(cache);
  }

  add(cache: AnonymousCache, onGone: () => void): void {
    cache.size = 0;
    cache.dropPreallocation(0, Number.POSITIVE_INFINITY);
    this.reservedPages += cache.reservedPages;
    if (this.shrink(cache)) onGone();
    else this.caches.set(cache, onGone);
  }

  /** Frees some pages of the oldest cache. Returns false if there is none. */
  step(): boolean {
    for (const [cache, onGone] of this.caches) {
      if (this.shrink(cache)) {
        this.caches.delete(cache);
        onGone();
      }
      return true;
    }
    return false;
  }

  *finishQueued(): Job {
    for (const cache of [...this.caches.keys()]) {
      while (this.caches.has(cache) && this.step()) yield;
    }
  }

  /** Returns whether the cache is now empty. */
  private shrink(cache: AnonymousCache): boolean {
    this.paging.discard(cache, 0, Number.POSITIVE_INFINITY, this.stepPages);
    const stillReserved = Math.min(cache.reservedPages, cache.held.size);
    this.reservedPages -= cache.reservedPages - stillReserved;
    cache.setReservation(stillReserved);
    return cache.held.size === 0;
  }
}
