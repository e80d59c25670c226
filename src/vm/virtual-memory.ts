import { invalid, SwapfsError } from '../base/errors.js';
import { createPageSetNodes } from '../base/page-set.js';
import { formatPages } from '../base/size.js';
import { type CacheId, MAX_RUN_SLOTS, PAGE_SIZE } from '../base/units.js';
import { type Compression, loadCompression } from '../storage/compression.js';
import type { AddressSpace } from '../swap/address-space.js';
import { DiskRoom } from '../swap/disk-room.js';
import { SlotIo, type SwapEnvironment } from '../swap/slot-io.js';
import type { SwapHash } from '../swap/swap-hash.js';
import { SwapPager } from '../swap/swap-pager.js';
import { AnonymousCache, type CacheContext } from './anonymous-cache.js';
import { CacheIo } from './cache-io.js';
import type { Job } from './job.js';
import { PageCleaner } from './page-cleaner.js';
import { PagePool } from './page-pool.js';
import { Paging } from './paging.js';
import { Reservations } from './reservations.js';

const DEFAULT_STEP_PAGES = 2048;

export type PageOutPolicy = 'close' | 'pressure';

export interface MemoryOptions extends SwapEnvironment {
  readonly poolPages: number;
  /** Default: none. */
  readonly compression?: Compression;
  readonly overcommit: boolean;
  readonly pageOut: PageOutPolicy;
  /** Caps the capacity below swap plus the pool. */
  readonly ceilingPages?: number;
  /** Pages freed in one step of long work. */
  readonly stepPages?: number;
}

/** The whole swap system: its parts, wired together, and the caches that live in it. */
export class VirtualMemory implements CacheContext {
  readonly overcommit: boolean;
  readonly pageOutPolicy: PageOutPolicy;
  readonly stepPages: number;
  readonly io: SlotIo;
  readonly space: AddressSpace;
  readonly swapPager: SwapPager;
  readonly hash: SwapHash;
  readonly pool: PagePool;
  readonly paging: Paging;
  readonly cacheIo: CacheIo;
  readonly reservations: Reservations;
  readonly diskRoom: DiskRoom;
  readonly cleaner: PageCleaner;
  readonly pageSetNodes = createPageSetNodes();
  /** For the bytes of one step of a copy. */
  readonly copyBuffer = Buffer.allocUnsafeSlow(MAX_RUN_SLOTS * PAGE_SIZE);
  /** Not counting destroyed ones that are still being freed. */
  cacheCount = 0;
  /** Caches that `fallocate` was used on. While there is one, every reserved page gets a disk block ahead of need. */
  readonly preallocatingCaches = new Set<AnonymousCache>();
  private allocatedAbove = 0;
  /** By id. Ids are chosen by the caller, and should be dense. */
  private readonly caches: (AnonymousCache | undefined)[] = [];

  constructor(options: MemoryOptions) {
    this.overcommit = options.overcommit;
    this.pageOutPolicy = options.pageOut;
    this.stepPages = options.stepPages ?? DEFAULT_STEP_PAGES;
    this.pool = new PagePool(options.poolPages);
    this.io = new SlotIo(options, () => this.pool.residentPages);
    this.space = this.io.space;
    this.swapPager = new SwapPager(this.io, options.compression ?? loadCompression('off', options.log));
    if (options.holdsImage) this.swapPager.prepareBuffers();
    this.hash = this.swapPager.hash;
    this.paging = new Paging(this.pool, this.swapPager, this.io, this.caches);
    this.cacheIo = new CacheIo(this.paging, options.pageOut === 'pressure', options.holdsImage ?? false);
    this.reservations = new Reservations(this.space, this.pool, options.ceilingPages ?? Number.POSITIVE_INFINITY);
    this.diskRoom = new DiskRoom(this.space, this.swapPager.slots);
    this.cleaner = new PageCleaner(this.paging, this.stepPages);
  }

  /**
   * Pages that can be reserved and that the disks have room for, counting those that destroyed caches are about to give
   * back. The disks' free space may be a tenth of a second old.
   */
  get freePages(): number {
    return Math.max(0, this.usablePages - this.reservations.reservedPages + this.cleaner.dying.reservedPages);
  }

  /** What `df` shows, by the disks' free space now. Room that the disks lack is neither used nor free. */
  measureCapacity(): { totalPages: number; freePages: number } {
    this.diskRoom.measure();
    const { capacityPages, reservedPages } = this.reservations;
    const { freePages } = this;
    return {
      totalPages: Math.min(capacityPages, reservedPages - this.cleaner.dying.reservedPages + freePages),
      freePages,
    };
  }

  /** How many slots are to have disk blocks ahead of need. */
  get slotsToBack(): number {
    if (this.preallocatingCaches.size > 0) return this.reservations.reservedPages;
    // Every writer to an image gets here, so what compression or the pool keeps off the disk must stay off it.
    return Math.max(0, this.allocatedAbove - this.swapPager.savedSlots - this.pool.limitPages);
  }

  /**
   * Gets disk blocks, as far as there are any, for all the pages that a filesystem on top of a cache has allocated.
   * Call it with 0 once they are all stored.
   */
  backPagesAllocatedAbove(pageCount: number): void {
    this.allocatedAbove = pageCount;
    this.diskRoom.back(this.slotsToBack);
  }

  /** The capacity, less what the disks lack. */
  private get usablePages(): number {
    const { missingSlots } = this.diskRoom;
    const { capacityPages } = this.reservations;
    if (missingSlots === 0) return capacityPages;
    // An overwrite can undo what compression saved, so `fallocate` cannot count on it.
    const savedSlots = this.preallocatingCaches.size > 0 ? 0 : this.swapPager.savedSlots;
    return Math.min(capacityPages, this.space.capacitySlots - missingSlots + savedSlots + this.pool.limitPages);
  }

  cache(id: CacheId): AnonymousCache | undefined {
    return this.caches[id];
  }

  isLive(cache: AnonymousCache): boolean {
    return this.caches[cache.id] === cache && !this.cleaner.dying.has(cache);
  }

  *allCaches(): Generator<AnonymousCache> {
    for (const cache of this.caches) if (cache) yield cache;
  }

  *liveCaches(): Generator<AnonymousCache> {
    for (const cache of this.allCaches()) if (!this.cleaner.dying.has(cache)) yield cache;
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
    this.preallocatingCaches.delete(cache);
    this.cleaner.closed.delete(cache);
    this.cleaner.dying.add(cache, () => {
      this.caches[cache.id] = undefined;
      onGone();
    });
  }

  /** Applies the page-out policy to a cache that was closed. */
  noteClosed(cache: AnonymousCache): void {
    if (this.pageOutPolicy === 'close') this.cleaner.closed.add(cache);
  }

  /** Applies the page-out policy to a cache that is being synced. */
  *sync(cache: AnonymousCache): Job {
    if (this.pageOutPolicy !== 'close') return;
    yield* this.cleaner.pageOut(cache, 'try');
    this.swapPager.flush();
  }

  roomFor(wantedPages: number): number {
    while (wantedPages > this.availablePages && this.cleaner.dying.step());
    // Someone may just have made room on the disk.
    if (wantedPages > this.availablePages && this.diskRoom.missingSlots > 0) this.diskRoom.lookForRoom();
    const { availablePages } = this;
    // A large request that will be refused must not fill the disk first.
    const grantedPages = Math.min(wantedPages, availablePages);
    if (this.preallocatingCaches.size === 0 || (grantedPages < wantedPages && grantedPages > MAX_RUN_SLOTS)) {
      return availablePages;
    }
    const spare = this.backReservations(grantedPages);
    return spare < grantedPages ? Math.max(0, spare) : availablePages;
  }

  backReservations(extraPages: number): number {
    this.diskRoom.back(this.reservations.reservedPages + extraPages);
    return this.diskRoom.backedSlots + this.pool.limitPages - this.reservations.reservedPages;
  }

  /** Throws `ENOSPC` if the room that `fallocate` promised no longer fits in the pool and the disk blocks to be had. */
  requirePreallocatedBlocks(circumstance: string): void {
    this.diskRoom.back(this.slotsToBack);
    const lacking =
      this.preallocatingCaches.size > 0 ? -this.backReservations(0) : this.slotsToBack - this.diskRoom.backedSlots;
    if (lacking <= 0) return;
    throw new SwapfsError(
      'ENOSPC',
      `${circumstance}, what fallocate reserved would not fit on the swap files' disks, by ${formatPages(lacking)}`,
    );
  }

  private get availablePages(): number {
    const { reservations } = this;
    // What was promised has been accepted already, so storing it is tried whatever the disks say.
    if (reservations.promisedPages > 0) return reservations.availablePages;
    return Math.max(0, this.usablePages - reservations.reservedPages);
  }

  /** Caps the capacity. A cap below what is reserved is refused. */
  *limitCapacity(pageCount: number): Job {
    const { reservations } = this;
    while (reservations.reservedPages > pageCount && this.cleaner.dying.step()) yield;
    if (reservations.promisedPages > pageCount) {
      const promised = formatPages(reservations.promisedPages);
      throw invalid(
        `a size of ${formatPages(pageCount)} is below the ${promised} of the filesystem, which cannot shrink`,
      );
    }
    if (reservations.reservedPages > pageCount) {
      const reserved = formatPages(reservations.reservedPages);
      throw invalid(
        `a size of ${formatPages(pageCount)} is below the ${reserved} that are reserved; delete files first`,
      );
    }
    reservations.ceilingPages = pageCount;
  }

  /** Throws `ENOSPC` unless everything reserved would fit in a capacity that is `removedPages()` smaller. */
  *requireCapacityWithout(removedPages: () => number, circumstance: string): Job {
    const shortfall = (): number => (removedPages() > 0 ? this.reservations.shortfall(removedPages()) : 0);
    while (shortfall() > 0 && this.cleaner.dying.step()) yield;
    // Staged packs count on slots that may be about to go.
    this.swapPager.flush();
    if (shortfall() === 0) return;
    const canDelete = this.reservations.reservedPages > this.reservations.promisedPages;
    throw new SwapfsError(
      'ENOSPC',
      `${circumstance}, what is reserved would not fit, by ${formatPages(shortfall())} (${shortfall()} pages); ` +
        `${canDelete ? 'delete files, ' : ''}add a swap file or grow the pool first`,
    );
  }
}
