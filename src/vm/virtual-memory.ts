import { invalid, SwapfsError } from '../base/errors.js';
import { formatPages } from '../base/size.js';
import type { CacheId } from '../base/units.js';
import type { AddressSpace } from '../swap/address-space.js';
import type { SwapHash } from '../swap/swap-hash.js';
import { type SwapEnvironment, SwapIo } from '../swap/swap-io.js';
import { AnonymousCache } from './anonymous-cache.js';
import type { Job } from './job.js';
import { PageDaemon } from './page-daemon.js';
import { PagePool } from './page-pool.js';
import { createPageSetNodes } from './page-set.js';
import { Pager } from './pager.js';
import { Reservations } from './reservations.js';
import { Residency } from './residency.js';

const DEFAULT_STEP_PAGES = 2048;

export type PageOutPolicy = 'close' | 'pressure';

export interface MemoryOptions extends SwapEnvironment {
  readonly poolPages: number;
  readonly overcommit: boolean;
  readonly pageOut: PageOutPolicy;
  /** Caps the capacity below swap plus the pool. */
  readonly ceilingPages?: number;
  /** Pages freed in one step of long work. */
  readonly stepPages?: number;
}

/** The whole swap system: its parts, wired together, and the caches that live in it. */
export class VirtualMemory {
  readonly overcommit: boolean;
  readonly pageOutPolicy: PageOutPolicy;
  readonly stepPages: number;
  readonly io: SwapIo;
  readonly space: AddressSpace;
  readonly hash: SwapHash;
  readonly pool: PagePool;
  readonly residency: Residency;
  readonly pager: Pager;
  readonly reservations: Reservations;
  readonly daemon: PageDaemon;
  readonly pageSetNodes = createPageSetNodes();
  /** Not counting destroyed ones that are still being freed. */
  cacheCount = 0;
  /** By id. Ids are chosen by the caller, and should be dense. */
  private readonly caches: (AnonymousCache | undefined)[] = [];

  constructor(options: MemoryOptions) {
    this.overcommit = options.overcommit;
    this.pageOutPolicy = options.pageOut;
    this.stepPages = options.stepPages ?? DEFAULT_STEP_PAGES;
    this.io = new SwapIo(options);
    this.space = this.io.space;
    this.pool = new PagePool(options.poolPages);
    this.residency = new Residency(this.pool, this.io, this.caches);
    this.hash = this.residency.hash;
    this.pager = new Pager(this.residency, options.pageOut === 'pressure');
    this.reservations = new Reservations(this.space, this.pool, options.ceilingPages ?? Number.POSITIVE_INFINITY);
    this.daemon = new PageDaemon(this.residency, this.stepPages);
  }

  /** Pages that can be reserved, counting those that destroyed caches are about to give back. */
  get freePages(): number {
    return Math.max(0, this.reservations.capacityPages - this.reservations.reservedPages + this.daemon.dyingPages);
  }

  cache(id: CacheId): AnonymousCache | undefined {
    return this.caches[id];
  }

  isLive(cache: AnonymousCache): boolean {
    return this.caches[cache.id] === cache && !this.daemon.isDying(cache);
  }

  *allCaches(): Generator<AnonymousCache> {
    for (const cache of this.caches) if (cache) yield cache;
  }

  *liveCaches(): Generator<AnonymousCache> {
    for (const cache of this.allCaches()) if (!this.daemon.isDying(cache)) yield cache;
  }

  createCache(id: CacheId): AnonymousCache {
    if (this.caches[id]) throw new RangeError(`cache ${id} exists`);
    const cache = new AnonymousCache(id, this);
    while (this.caches.length < id) this.caches.push(undefined);
    this.caches[id] = cache;
    this.cacheCount++;
    return cache;
  }

  /** The cache's id may be used again once `onGone` has been called. */
  destroyCache(cache: AnonymousCache, onGone: () => void): void {
    this.cacheCount--;
    this.daemon.bury(cache, () => {
      this.caches[cache.id] = undefined;
      onGone();
    });
  }

  /** Applies the page-out policy to a cache that was closed. */
  noteClosed(cache: AnonymousCache): void {
    if (this.pageOutPolicy === 'close') this.daemon.queuePageOut(cache);
  }

  /** Applies the page-out policy to a cache that is being synced. */
  *sync(cache: AnonymousCache): Job {
    if (this.pageOutPolicy === 'close') yield* this.daemon.pageOut(cache, 'try');
  }

  /** The pages that can be reserved now, after freeing as much of destroyed caches as `wantedPages` calls for. */
  roomFor(wantedPages: number): number {
    while (wantedPages > this.reservations.availablePages && this.daemon.freeDying());
    return this.reservations.availablePages;
  }

  /** Caps the capacity. A cap below what is reserved is refused. */
  *limitCapacity(pageCount: number): Job {
    const { reservations } = this;
    while (reservations.reservedPages > pageCount && this.daemon.freeDying()) yield;
    if (reservations.reservedPages > pageCount) {
      const reserved = formatPages(reservations.reservedPages);
      throw invalid(
        `a size of ${formatPages(pageCount)} is below the ${reserved} that are reserved; delete files first`,
      );
    }
    reservations.ceilingPages = pageCount;
  }

  /** Throws `ENOSPC` unless everything reserved would fit in a capacity that is `lostPages()` smaller. */
  *requireCapacityWithout(lostPages: () => number, circumstance: string): Job {
    const shortfall = (): number => (lostPages() > 0 ? this.reservations.shortfall(lostPages()) : 0);
    while (shortfall() > 0 && this.daemon.freeDying()) yield;
    if (shortfall() === 0) return;
    throw new SwapfsError(
      'ENOSPC',
      `${circumstance}, what is reserved would not fit, by ${formatPages(shortfall())} (${shortfall()} pages); ` +
        'delete files, add a swap file or grow the pool first',
    );
  }
}
