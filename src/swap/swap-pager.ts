/**
 * The swap side of every cache: it stores pages, records their swap locations, and loads them again.
 * This is all that `vm` needs.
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
import { Repacker } from './repacker.js';
import { SlotAllocator } from './slot-allocator.js';
import type { SlotIo } from './slot-io.js';
import { entryOf } from './swap-block.js';
import type { SwapFile } from './swap-file.js';
import { SwapHash } from './swap-hash.js';
import { indexInPack, isPacked, isSlot, NO_LOCATION, type PackId, packOf, type SwapLocation } from './swap-location.js';

/** More than staging alone can leave unwritten. */
const MAX_UNWRITTEN_PACKS = 64;

/** A cache, as far as swap is concerned. */
export interface PageOwner {
  readonly id: CacheId;
  /** Its pages that have a location. The swap pager keeps this count. */
  swappedPages: number;
}

export class SwapPager {
  /** Pages that have a location, of all caches. */
  storedPages = 0;
  peakStoredPages = 0;
  readonly hash = new SwapHash();
  readonly packs = new PackTable();
  readonly slots: SlotAllocator;
  readonly reader: PackReader;
  readonly repacker: Repacker;
  private readonly writer: PackWriter;
  private readonly policy: CompressionPolicy;
  private readonly space: AddressSpace;

  constructor(
    private readonly io: SlotIo,
    compression: Compression,
  ) {
    this.space = io.space;
    this.slots = new SlotAllocator(io);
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

  /** How many fewer slots are used than pages are stored, thanks to packs and sharing. */
  get savedSlots(): number {
    return Math.max(0, this.storedPages - this.writer.stagedPages - this.space.usedSlots);
  }

  /** Stored pages beyond the first that refer to the same bytes. */
  get sharedPages(): number {
    return this.space.files.reduce((sum, file) => sum + file.sharedPages, this.packs.sharedPages);
  }

  /** Makes what storing packs needs now, so that a write needs no new memory later. */
  prepareBuffers(): void {
    this.writer.prepareBuffers();
  }

  locationOf(owner: PageOwner, page: PageIndex): SwapLocation {
    return owner.swappedPages === 0 ? NO_LOCATION : this.hash.locationOf(owner.id, page);
  }

  /**
   * How many pages from `first` on, which is at `location`, follow it in consecutive slots or in the
   * same pack, or have no location either, up to `limit`.
   */
  runLength(owner: PageOwner, first: PageIndex, location: SwapLocation, limit: number): number {
    const most = isPacked(location) ? Math.min(limit, SWAP_BLOCK_PAGES - indexInPack(location)) : limit;
    return most === 1 ? 1 : this.hash.runLength(owner.id, first, location, most);
  }

  /** The slots that hold a run of pages: none for a pack that has no slots. */
  slotsOf(location: SwapLocation, pageCount: number): SlotRun | undefined {
    if (!isPacked(location)) return isSlot(location) ? { firstSlot: location, slotCount: pageCount } : undefined;
    const slotCount = this.packs.slotCount(packOf(location));
    return slotCount === 0 ? undefined : { firstSlot: this.packs.firstSlot(packOf(location)), slotCount };
  }

  fileOf(location: SwapLocation): SwapFile | undefined {
    const run = this.slotsOf(location, 1);
    return run && this.space.fileOf(run.firstSlot);
  }

  /** Whether a location is in a file that has failed, or in a pack that was found damaged. */
  hasFailed(location: SwapLocation): boolean {
    const file = this.fileOf(location);
    return file ? file.failure !== undefined : this.plainPagesOf(packOf(location)) === undefined;
  }

  /** How many pages refer to the same bytes as the one at `location`, itself included. */
  references(location: SwapLocation): number {
    return isSlot(location)
      ? this.slots.references(location)
      : this.packs.referencesTo(packOf(location), indexInPack(location));
  }

  /** Reads a run into `pages` and returns how many leading pages are sound. The rest of `pages` is garbage. */
  load(pages: Buffer, location: SwapLocation, owner: PageOwner, first: PageIndex): number {
    let sound = pages.length / PAGE_SIZE;
    if (isSlot(location)) {
      sound = this.io.load(pages, location, owner.id, first);
    } else {
      const plain = this.plainPagesOf(packOf(location));
      if (!plain) return 0;
      pages.set(pageView(plain, this.packs.byteOffsetOf(packOf(location), indexInPack(location)), sound));
    }
    this.io.counters.pageIns += sound;
    return sound;
  }

  /** Has another thread expand the pack at `location`, if it is in one. Returns false if that cannot start now. */
  expandAhead(location: SwapLocation): boolean {
    return (
      !isPacked(location) || this.packs.slotCount(packOf(location)) === 0 || this.reader.expandAhead(packOf(location))
    );
  }

  /**
   * Gives some leading pages a new location, and returns how many: 0 if no file takes any. Their old locations are released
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
      const location = mayStage ? this.writer.stage(part, owner.id, first + done, method) : NO_LOCATION;
      if (location === NO_LOCATION) return done + this.storeWhole(owner, first + done, part);
      this.noteStored(owner, first + done, count, location);
      done += count;
    }
    return done;
  }

  /**
   * Stores one page by any means: over its own slot, else in a new one, else in a slot freed by shrinking its pack,
   * else on a disk that was full. If that fails, the page may be torn or lost.
   */
  storeAnywhere(owner: PageOwner, page: PageIndex, bytes: Buffer): boolean {
    const old = this.locationOf(owner, page);
    if (isSlot(old) && this.slots.overwrite(bytes, old)) {
      this.io.counters.pageOuts++;
      return true;
    }
    if (this.storeWhole(owner, page, bytes) > 0) return true;
    // Making room may have moved the page to a slot of its own.
    if (this.locationOf(owner, page) !== old) return this.storeAnywhere(owner, page, bytes);
    if (this.space.freeSlots === 0) {
      if (isSlot(old)) this.slots.dropForward(old);
      else if (this.holdsSlotInPack(old)) this.discard(owner, page, 1);
      if (this.storeWhole(owner, page, bytes) > 0) return true;
    }
    const run = this.slots.storeInFullFile(bytes) ?? this.storeAfterShrinking(bytes);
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

  /** Writes every staged pack. That can change the locations of their pages. */
  flush(): void {
    this.writer.flush();
  }

  /**
   * The location of a page, if other pages may share it, else `NO_LOCATION`. A swapoff passes each swap block only
   * once, so nothing in its file is shared anew.
   */
  locationToShare(owner: PageOwner, page: PageIndex): SwapLocation {
    let location = this.locationOf(owner, page);
    if (isPacked(location) && this.writer.plainPagesOf(packOf(location))) {
      this.writer.flush();
      location = this.locationOf(owner, page);
    }
    return this.fileOf(location)?.draining ? NO_LOCATION : location;
  }

  /** Points pages at a run of locations that other pages already use. */
  share(owner: PageOwner, first: PageIndex, pageCount: number, location: SwapLocation): void {
    if (isSlot(location)) this.slots.retain({ firstSlot: location, slotCount: pageCount });
    else this.packs.retain(packOf(location), indexInPack(location), pageCount);
    this.assign(owner, first, pageCount, location);
  }

  /** Releases the swap locations of pages. */
  discard(owner: PageOwner, first: PageIndex, pageCount: number): void {
    for (let page = first, end = first + pageCount; page < end && owner.swappedPages > 0; ) {
      const location = this.hash.locationOf(owner.id, page);
      const count = this.runLength(owner, page, location, end - page);
      if (location !== NO_LOCATION) {
        this.hash.remove(owner.id, page, count);
        this.release(location, count);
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

  /** On a full disk, an oversized pack may hold preallocated blocks that other pages were promised. */
  private storeAfterShrinking(page: Buffer): SlotRun | undefined {
    const { packs, repacker } = this;
    // On a copy-on-write disk each try leaves one more pack in memory.
    if (packs.unwritten.size >= MAX_UNWRITTEN_PACKS || !this.space.files.some((file) => file.preallocatedSlots > 0))
      return undefined;
    for (let pack = repacker.nextOversized(1); pack !== NO_PAGE; pack = repacker.nextOversized(pack + 1)) {
      const file = this.space.fileOf(packs.firstSlot(pack));
      if (packs.firstSlot(pack) + packs.slotCount(pack) > file.firstSlot + file.preallocatedSlots) continue;
      const found = pack;
      this.io.waiting(() => repacker.shrink(found));
      return this.slots.storeInFullFile(page);
    }
    return undefined;
  }

  /** Whether a page's leaving would make its pack oversized, and so free a slot. */
  private holdsSlotInPack(location: SwapLocation): boolean {
    if (!this.fileOf(location)?.inService) return false;
    return this.packs.references(packOf(location)) <= this.packs.slotCount(packOf(location));
  }

  private hasSlotsToStage(pageCount: number): boolean {
    if (this.space.activeFreeSlots - this.writer.stagedPages < pageCount) this.writer.flush();
    return this.space.activeFreeSlots >= pageCount;
  }

  private plainPagesOf(pack: PackId): Buffer | undefined {
    if (this.packs.slotCount(pack) > 0) return this.reader.expand(pack);
    return this.writer.plainPagesOf(pack) ?? this.packs.unwritten.get(pack);
  }

  private noteStored(owner: PageOwner, first: PageIndex, pageCount: number, location: SwapLocation): void {
    this.io.counters.pageOuts += pageCount;
    this.assign(owner, first, pageCount, location);
  }

  /** Enters a run of locations, whose references are counted already, and releases what the pages had. */
  private assign(owner: PageOwner, first: PageIndex, pageCount: number, location: SwapLocation): void {
    this.discard(owner, first, pageCount);
    this.hash.enter(owner.id, first, pageCount, location);
    owner.swappedPages += pageCount;
    this.storedPages += pageCount;
    if (this.storedPages > this.peakStoredPages) this.peakStoredPages = this.storedPages;
  }

  private release(location: SwapLocation, pageCount: number): void {
    if (isSlot(location)) this.slots.release(location, pageCount);
    if (!isPacked(location)) return;
    const pack = packOf(location);
    if (this.packs.release(pack, indexInPack(location), pageCount) > 0) return;
    if (this.packs.slotCount(pack) > 0) this.slots.release(this.packs.firstSlot(pack), this.packs.slotCount(pack));
    this.writer.forget(pack);
    this.reader.forget(pack);
    this.packs.destroy(pack);
  }
}
