import { NONE } from '../base/record-table.js';
import {
  MAX_RUN_SLOTS,
  NO_SLOT,
  PAGE_SIZE,
  type PageIndex,
  pageView,
  type SlotAddress,
  type SlotRun,
} from '../base/units.js';
import { transferBuffer } from '../host/transfer-buffer.js';
import { SwapHash } from '../swap/swap-hash.js';
import type { SwapIo } from '../swap/swap-io.js';
import type { CachePages } from './cache-pages.js';
import type { PagePool } from './page-pool.js';
import { NO_PAGE } from './page-set.js';

/** Slots are low when less than this share of them is free. */
const LOW_SLOT_SHARE = 1 / 16;

/** Moves pages between the states of `CachePages`, keeping pool, swap hash, bitmaps and counts in step. */
export class Residency {
  readonly hash = new SwapHash();
  private readonly cluster = transferBuffer(MAX_RUN_SLOTS * PAGE_SIZE);

  constructor(
    readonly pool: PagePool,
    readonly io: SwapIo,
    private readonly caches: readonly (CachePages | undefined)[],
  ) {}

  get slotsAreLow(): boolean {
    return this.io.space.freeSlots < this.io.space.capacitySlots * LOW_SLOT_SHARE;
  }

  frameOf(cache: CachePages, pageIndex: PageIndex): number {
    return cache.resident?.has(pageIndex) ? this.pool.index.find(cache.id, pageIndex) : NONE;
  }

  slotOf(cache: CachePages, pageIndex: PageIndex): SlotAddress {
    return cache.swappedPages === 0 ? NO_SLOT : this.hash.slotOf(cache.id, pageIndex);
  }

  /** How many pages from `firstPage` on, which is swapped at `slot`, are swapped in the slots that follow. */
  swappedRunLength(cache: CachePages, firstPage: PageIndex, slot: SlotAddress, limit: number): number {
    const most =
      limit === 1 ? 1 : cache.nextResident(firstPage, firstPage + Math.min(limit, MAX_RUN_SLOTS)) - firstPage;
    let count = 1;
    while (count < most && this.slotOf(cache, firstPage + count) === slot + count) count++;
    return count;
  }

  /** The runs of slots that reading the pages would read. */
  swappedRuns(cache: CachePages, first: PageIndex, end: PageIndex): SlotRun[] {
    const runs: SlotRun[] = [];
    for (let page = first; page < end; ) {
      const firstSlot = this.frameOf(cache, page) === NONE ? this.slotOf(cache, page) : NO_SLOT;
      const slotCount = firstSlot === NO_SLOT ? 1 : this.swappedRunLength(cache, page, firstSlot, end - page);
      if (firstSlot !== NO_SLOT) runs.push({ firstSlot, slotCount });
      page += slotCount;
    }
    return runs;
  }

  /** Puts leading pages of `source`, none of them resident, into frames. Returns how many: 0 if no frame can be had. */
  admit(
    cache: CachePages,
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
      this.assignSlots(cache, first, count, NO_SLOT);
      cache.hold(first, first + count);
      cache.markDirty(first, first + count);
    }
    return count;
  }

  /** Frees the slot of a resident page, whose frame is from now on its only copy. */
  makeDirty(frame: number): void {
    if (this.pool.queues.isDirty(frame)) return;
    const cache = this.cacheIn(frame);
    const page = this.pool.index.pageOf(frame);
    this.assignSlots(cache, page, 1, NO_SLOT);
    cache.markDirty(page, page + 1);
    this.pool.queues.setDirty(frame, true, false);
  }

  /** Records that pages were written to a run of slots past the pool, and drops their older copies. */
  replaceWithSlots(cache: CachePages, first: PageIndex, run: SlotRun): void {
    this.releaseFrames(cache, first, first + run.slotCount);
    this.assignSlots(cache, first, run.slotCount, run.firstSlot);
    cache.hold(first, first + run.slotCount);
  }

  /** Writes dirty pages from `first` on, as far as they are consecutive, in one run. Returns how many. */
  pageOut(cache: CachePages, first: PageIndex, underPressure: boolean): number {
    const wanted = (cache.dirty?.nextAbsent(first, first + MAX_RUN_SLOTS) ?? first) - first;
    const count = Math.min(wanted, this.io.space.freeSlots);
    if (count === 0) return 0;
    for (let done = 0; done < count; ) {
      const frame = this.frameOf(cache, first + done);
      const frameCount = this.pool.runLength(frame, count - done);
      this.pool.read(frame, 0, this.cluster, done * PAGE_SIZE, frameCount * PAGE_SIZE);
      done += frameCount;
    }
    const run = this.io.store(pageView(this.cluster, 0, count), cache.id, first);
    if (!run) return 0;
    this.assignSlots(cache, first, run.slotCount, run.firstSlot);
    cache.unmarkDirty(first, first + run.slotCount);
    for (let page = first + run.slotCount - 1; page >= first; page--) {
      const frame = this.frameOf(cache, page);
      this.pool.queues.setDirty(frame, false, underPressure && !this.pool.queues.isHot(frame));
    }
    return run.slotCount;
  }

  /** Frees one frame, writing the cluster around it first if it is dirty and `mayWrite`. False if none can go. */
  evictOne(mayWrite: boolean): boolean {
    const { queues } = this.pool;
    for (;;) {
      let frame = queues.victim();
      if (frame !== NONE && queues.isDirty(frame)) {
        if (mayWrite && this.pageOutAround(frame)) return true;
        frame = queues.cleanVictim();
      }
      if (frame === NONE) return false;
      if (this.evictClean(frame)) return true;
    }
  }

  /** Frees a clean frame. If its slot is in a file that is failing or leaving, the page turns dirty instead. */
  evictClean(frame: number): boolean {
    const cache = this.cacheIn(frame);
    const page = this.pool.index.pageOf(frame);
    if (!this.io.space.isAllInService && !this.io.space.fileOf(this.slotOf(cache, page)).inService) {
      this.makeDirty(frame);
      return false;
    }
    this.pool.release(frame);
    cache.unmarkResident(page, page + 1);
    return true;
  }

  /** Turns held pages in [first, end) into holes, at most about `budget` of them. Returns where it stopped. */
  discard(cache: CachePages, first: PageIndex, end: PageIndex, budget: number): PageIndex {
    let left = budget;
    for (let page = cache.held.next(first); page !== NO_PAGE && page < end; page = cache.held.next(page)) {
      if (left <= 0) return page;
      const runEnd = cache.held.nextAbsent(page, Math.min(end, page + left));
      this.releaseFrames(cache, page, runEnd);
      this.assignSlots(cache, page, runEnd - page, NO_SLOT);
      cache.held.deleteRange(page, runEnd);
      left -= runEnd - page;
    }
    return end;
  }

  /** Gives pages the slots from `firstSlot` on, or none, and frees the slots that they had. */
  assignSlots(cache: CachePages, first: PageIndex, pageCount: number, firstSlot: SlotAddress): void {
    if (firstSlot === NO_SLOT && cache.swappedPages === 0) return;
    let freeFrom: SlotAddress = NO_SLOT;
    let freeCount = 0;
    for (let index = 0; index < pageCount; index++) {
      const old = this.hash.exchange(cache.id, first + index, firstSlot === NO_SLOT ? NO_SLOT : firstSlot + index);
      if (old === NO_SLOT) continue;
      cache.swappedPages--;
      if (old !== freeFrom + freeCount) {
        if (freeCount > 0) this.io.space.free(freeFrom, freeCount);
        freeFrom = old;
        freeCount = 0;
      }
      freeCount++;
    }
    if (freeCount > 0) this.io.space.free(freeFrom, freeCount);
    if (firstSlot !== NO_SLOT) cache.swappedPages += pageCount;
  }

  private cacheIn(frame: number): CachePages {
    return this.caches[this.pool.index.cacheOf(frame)] as CachePages;
  }

  private releaseFrames(cache: CachePages, first: PageIndex, end: PageIndex): void {
    for (let page = cache.nextResident(first, end); page < end; page = cache.nextResident(page + 1, end)) {
      this.pool.release(this.pool.index.find(cache.id, page));
    }
    cache.unmarkResident(first, end);
    cache.unmarkDirty(first, end);
  }

  /** Writes a dirty frame with its dirty neighbours, and frees at least one frame if that works. */
  private pageOutAround(frame: number): boolean {
    if (!this.io.canStore) return false;
    const cache = this.cacheIn(frame);
    const victim = this.pool.index.pageOf(frame);
    let first = victim;
    while (first > 0 && victim - first < MAX_RUN_SLOTS / 2 && this.isColdAndDirty(cache, first - 1)) first--;
    const count = this.pageOut(cache, first, true);
    if (count === 0) return false;
    this.evictClean(this.frameOf(cache, first));
    if (this.slotsAreLow) {
      // Left resident, these would only have their new slots reclaimed and be written again.
      for (let page = first + 1; page < first + count; page++) {
        const written = this.frameOf(cache, page);
        if (!this.pool.queues.isHot(written)) this.evictClean(written);
      }
    }
    return true;
  }

  private isColdAndDirty(cache: CachePages, pageIndex: PageIndex): boolean {
    return (cache.dirty?.has(pageIndex) ?? false) && !this.pool.queues.isHot(this.frameOf(cache, pageIndex));
  }
}
