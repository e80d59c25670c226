/**
 * The swap side of every cache: which pages have a place, and the way to and from it. This is all that `vm` needs.
 *
 * Each entry of the swap hash is one reference to a slot or to a page of a pack. No page takes more than one slot,
 * except in an oversized pack, and those are shrunk whenever slots run out. So room that was reserved in pages is
 * always enough.
 */
import { NO_PAGE } from '../base/page-set.js';
import {
  type CacheId,
  MAX_RUN_SLOTS,
  PAGE_SIZE,
  type PageIndex,
  pageView,
  type SlotRun,
  SWAP_BLOCK_PAGES,
} from '../base/units.js';
import { type Compression, Method } from '../storage/compression.js';
import type { AddressSpace } from './address-space.js';
import { CompressionPolicy } from './compression-policy.js';
import { PackReader } from './pack-reader.js';
import { PackTable } from './pack-table.js';
import { PackWriter } from './pack-writer.js';
import { indexInPack, isPacked, isSlot, NO_PLACE, type PackId, type Place, packOf } from './place.js';
import { Repacker } from './repacker.js';
import { SlotStore } from './slot-store.js';
import { entryOf } from './swap-block.js';
import type { SwapFile } from './swap-file.js';
import { SwapHash } from './swap-hash.js';
import type { SwapIo } from './swap-io.js';

/** A cache, as far as swap is concerned. */
export interface PageOwner {
  readonly id: CacheId;
  /** Its pages that have a place. The page store keeps this count. */
  swappedPages: number;
}

export class PageStore {
  /** Pages that have a place, of all caches. */
  storedPages = 0;
  peakStoredPages = 0;
  readonly hash = new SwapHash();
  readonly packs = new PackTable();
  readonly slots: SlotStore;
  readonly reader: PackReader;
  readonly repacker: Repacker;
  private readonly writer: PackWriter;
  private readonly policy: CompressionPolicy;
  private readonly space: AddressSpace;

  constructor(
    private readonly io: SwapIo,
    compression: Compression,
  ) {
    this.space = io.space;
    this.slots = new SlotStore(io);
    this.policy = new CompressionPolicy(compression, io.pressure);
    this.reader = new PackReader(this.packs, io, compression);
    this.writer = new PackWriter(this.packs, this.slots, this.hash, compression, this.policy);
    this.repacker = new Repacker(this.packs, this.slots, this.reader, io, compression);
  }

  /** Whether pages are being stored as packs just now. */
  get isPacking(): boolean {
    return this.policy.method !== Method.none;
  }

  get hasStagedPacks(): boolean {
    return this.writer.stagedPages > 0;
  }

  /** Stored pages beyond the first that refer to the same bytes. */
  get sharedPages(): number {
    return this.space.files.reduce((sum, file) => sum + file.sharedPages, this.packs.sharedPages);
  }

  placeOf(owner: PageOwner, page: PageIndex): Place {
    return owner.swappedPages === 0 ? NO_PLACE : this.hash.placeOf(owner.id, page);
  }

  /**
   * The one scanner: how many pages from `first` on, which is at `place`, follow it in consecutive slots or in the
   * same pack, or have no place either, up to `limit`.
   */
  runLength(owner: PageOwner, first: PageIndex, place: Place, limit: number): number {
    const most = isPacked(place) ? Math.min(limit, SWAP_BLOCK_PAGES - indexInPack(place)) : limit;
    return most === 1 ? 1 : this.hash.runLength(owner.id, first, place, most);
  }

  /** The slots that hold a run of pages: none for a pack that has no slots. */
  slotsOf(place: Place, pageCount: number): SlotRun | undefined {
    if (!isPacked(place)) return isSlot(place) ? { firstSlot: place, slotCount: pageCount } : undefined;
    const slotCount = this.packs.slotCount(packOf(place));
    return slotCount === 0 ? undefined : { firstSlot: this.packs.firstSlot(packOf(place)), slotCount };
  }

  fileOf(place: Place): SwapFile | undefined {
    const run = this.slotsOf(place, 1);
    return run && this.space.fileOf(run.firstSlot);
  }

  /** Whether a place is in a file that has failed, or in a pack that was found damaged. */
  hasFailed(place: Place): boolean {
    const file = this.fileOf(place);
    return file ? file.failure !== undefined : this.plainPagesOf(packOf(place)) === undefined;
  }

  /** How many pages refer to the same bytes as the one at `place`, itself included. */
  references(place: Place): number {
    return isSlot(place) ? this.slots.references(place) : this.packs.referencesTo(packOf(place), indexInPack(place));
  }

  /** Reads a run into `pages` and returns how many leading pages are sound. The rest of `pages` is garbage. */
  load(pages: Buffer, place: Place, owner: PageOwner, first: PageIndex): number {
    let sound = pages.length / PAGE_SIZE;
    if (isSlot(place)) {
      sound = this.io.load(pages, place, owner.id, first);
    } else {
      const plain = this.plainPagesOf(packOf(place));
      if (!plain) return 0;
      pages.set(pageView(plain, this.packs.byteOffsetOf(packOf(place), indexInPack(place)), sound));
    }
    this.io.counters.pageIns += sound;
    return sound;
  }

  /** Has another thread expand the pack at `place`, if it is in one. Returns false if that cannot start now. */
  expandAhead(place: Place): boolean {
    return !isPacked(place) || this.packs.slotCount(packOf(place)) === 0 || this.reader.expandAhead(packOf(place));
  }

  /**
   * Gives some leading pages a new place, and returns how many: 0 if no file takes any. Their old places are released
   * only afterwards, so a failure leaves them as they were.
   */
  store(owner: PageOwner, first: PageIndex, pages: Buffer): number {
    const pageCount = Math.min(pages.length / PAGE_SIZE, MAX_RUN_SLOTS);
    const { method } = this.policy;
    if (method === Method.none) return this.storeWhole(owner, first, pageView(pages, 0, pageCount));
    let done = 0;
    while (done < pageCount) {
      const count = Math.min(pageCount - done, SWAP_BLOCK_PAGES - entryOf(first + done));
      const part = pageView(pages, done * PAGE_SIZE, count);
      const mayStage = count > 1 && this.hasSlotsToStage(count);
      const place = mayStage ? this.writer.stage(part, owner.id, first + done, method) : NO_PLACE;
      if (place === NO_PLACE) return done + this.storeWhole(owner, first + done, part);
      this.noteStored(owner, first + done, count, place);
      done += count;
    }
    return done;
  }

  /**
   * Stores one page by any means: over its own slot, else in a new one, else in a slot that its old place gives up,
   * else on a disk that was full. If that fails, the page may be torn or lost.
   */
  storeAnywhere(owner: PageOwner, page: PageIndex, bytes: Buffer): boolean {
    const old = this.placeOf(owner, page);
    if (isSlot(old) && this.slots.overwrite(bytes, old)) {
      this.io.counters.pageOuts++;
      return true;
    }
    if (this.storeWhole(owner, page, bytes) > 0) return true;
    // Making room may have moved the page to a slot of its own.
    if (this.placeOf(owner, page) !== old) return this.storeAnywhere(owner, page, bytes);
    if (this.space.freeSlots === 0) {
      if (isSlot(old)) this.slots.dropForward(old);
      else if (this.holdsSlotInPack(old)) this.discard(owner, page, 1);
      if (this.storeWhole(owner, page, bytes) > 0) return true;
    }
    const run = this.slots.storeInFullFile(bytes);
    if (run) this.noteStored(owner, page, 1, run.firstSlot);
    return run !== undefined;
  }

  /** The slots that are free, after making one if there is none and packs can spare it. */
  makeRoom(): number {
    if (this.space.freeSlots <= this.writer.stagedPages) this.writer.flush();
    while (this.space.freeSlots === 0) {
      const pack = this.repacker.nextOversized(1);
      if (pack === NO_PAGE) break;
      this.io.waiting(() => this.repacker.shrink(pack));
    }
    return this.space.freeSlots;
  }

  /** Writes every staged pack. That can change the places of their pages. */
  flush(): void {
    this.writer.flush();
  }

  /**
   * The place of a page, if other pages may be given it too, else `NO_PLACE`. A swapoff passes each swap block only
   * once, so nothing in its file is shared anew.
   */
  placeToShare(owner: PageOwner, page: PageIndex): Place {
    let place = this.placeOf(owner, page);
    if (isPacked(place) && this.writer.plainPagesOf(packOf(place))) {
      this.writer.flush();
      place = this.placeOf(owner, page);
    }
    return this.fileOf(place)?.draining ? NO_PLACE : place;
  }

  /** Gives pages a run of places that others have too. */
  share(owner: PageOwner, first: PageIndex, pageCount: number, place: Place): void {
    if (isSlot(place)) this.slots.retain({ firstSlot: place, slotCount: pageCount });
    else this.packs.retain(packOf(place), indexInPack(place), pageCount);
    this.assign(owner, first, pageCount, place);
  }

  /** Takes their places from pages. */
  discard(owner: PageOwner, first: PageIndex, pageCount: number): void {
    for (let page = first, end = first + pageCount; page < end && owner.swappedPages > 0; ) {
      const place = this.hash.placeOf(owner.id, page);
      const count = this.runLength(owner, page, place, end - page);
      if (place !== NO_PLACE) {
        this.hash.remove(owner.id, page, count);
        this.release(place, count);
        owner.swappedPages -= count;
        this.storedPages -= count;
      }
      page += count;
    }
  }

  /** As `store`, never as a pack. */
  storeWhole(owner: PageOwner, first: PageIndex, pages: Buffer): number {
    // Staged packs were accepted first, and their slots must be left to them.
    if (this.space.freeSlots - this.writer.stagedPages < pages.length / PAGE_SIZE) this.writer.flush();
    const run = this.makeRoom() > 0 ? this.slots.store(pages) : undefined;
    if (!run) return 0;
    this.policy.noteStoredWhole(run.slotCount);
    this.noteStored(owner, first, run.slotCount, run.firstSlot);
    return run.slotCount;
  }

  /** Whether a page's leaving would make its pack oversized, and so free a slot. */
  private holdsSlotInPack(place: Place): boolean {
    if (!this.fileOf(place)?.inService) return false;
    return this.packs.references(packOf(place)) <= this.packs.slotCount(packOf(place));
  }

  private hasSlotsToStage(pageCount: number): boolean {
    if (this.space.activeFreeSlots - this.writer.stagedPages < pageCount) this.writer.flush();
    return this.space.activeFreeSlots >= pageCount;
  }

  private plainPagesOf(pack: PackId): Buffer | undefined {
    if (this.packs.slotCount(pack) > 0) return this.reader.expand(pack);
    return this.writer.plainPagesOf(pack) ?? this.packs.unwritten.get(pack);
  }

  private noteStored(owner: PageOwner, first: PageIndex, pageCount: number, place: Place): void {
    this.io.counters.pageOuts += pageCount;
    this.assign(owner, first, pageCount, place);
  }

  /** Enters a run of places, whose references are counted already, and releases what the pages had. */
  private assign(owner: PageOwner, first: PageIndex, pageCount: number, place: Place): void {
    this.discard(owner, first, pageCount);
    this.hash.enter(owner.id, first, pageCount, place);
    owner.swappedPages += pageCount;
    this.storedPages += pageCount;
    if (this.storedPages > this.peakStoredPages) this.peakStoredPages = this.storedPages;
  }

  private release(place: Place, pageCount: number): void {
    if (isSlot(place)) this.slots.release(place, pageCount);
    if (!isPacked(place)) return;
    const pack = packOf(place);
    if (this.packs.release(pack, indexInPack(place), pageCount) > 0) return;
    if (this.packs.slotCount(pack) > 0) this.slots.release(this.packs.firstSlot(pack), this.packs.slotCount(pack));
    this.writer.forget(pack);
    this.reader.forget(pack);
    this.packs.destroy(pack);
  }
}
