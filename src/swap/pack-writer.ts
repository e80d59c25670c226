/**
 * Turns pages into packs without waiting for the compressor.
 *
 * A new pack is *staged*: its pages are copied to one of a few buffers, and swap blocks refer to it at once. It never
 * changes, so reads are served from the buffer and an overwrite only drops a reference. Once another thread has
 * compressed it, it gets its slots. A staged pack is not shared, so its live pages are still where it was made from,
 * and can be given slots of their own if packing saves none.
 */
import { lowestBit } from '../base/bits.js';
import { type CacheId, PAGE_SIZE, type PageIndex, pagesFor, pageView, SWAP_BLOCK_PAGES } from '../base/units.js';
import type { Compression, Method, PackBuffer } from '../storage/compression.js';
import type { CompressionPolicy } from './compression-policy.js';
import type { PackTable } from './pack-table.js';
import type { SlotAllocator } from './slot-allocator.js';
import { entryOf } from './swap-block.js';
import type { SwapHash } from './swap-hash.js';
import { locationInPack, NO_LOCATION, type PackId, type SwapLocation } from './swap-location.js';

/** Each takes up to 256 KiB. A writer that is faster than the compressors waits for the oldest. */
const MAX_STAGED = 24;

interface Staged {
  readonly buffer: PackBuffer;
  readonly method: Method;
  readonly cacheId: CacheId;
  /** The first page of its swap block. */
  readonly blockStart: PageIndex;
  readonly pageCount: number;
}

/** The compressed bytes in a buffer, with zeros up to a whole slot. */
export function paddedOutput({ packed }: PackBuffer, byteCount: number): Buffer {
  return pageView(packed, 0, pagesFor(byteCount)).fill(0, byteCount);
}

export class PackWriter {
  /** The most slots that the staged packs can come to need. */
  stagedPages = 0;
  /** Oldest first. */
  private readonly staged = new Map<PackId, Staged>();
  private readonly spare: PackBuffer[] = [];

  constructor(
    private readonly packs: PackTable,
    private readonly slots: SlotAllocator,
    private readonly hash: SwapHash,
    private readonly compression: Compression,
    private readonly policy: CompressionPolicy,
  ) {}

  prepareBuffers(): void {
    const { methods } = this.compression;
    while (methods.length > 0 && this.spare.length < MAX_STAGED) {
      const buffer = this.compression.createBuffer();
      buffer.plain.fill(1);
      buffer.packed.fill(1);
      this.spare.push(buffer);
    }
    // This starts the compressors' threads.
    this.spare[0]?.startCompressing(methods[methods.length - 1], SWAP_BLOCK_PAGES, false);
    this.spare[0]?.cancel();
  }

  plainPagesOf(pack: PackId): Buffer | undefined {
    return this.staged.get(pack)?.buffer.plain;
  }

  /**
   * Stages pages of one swap block, and returns the location of the first, or `NO_LOCATION`. The caller must enter the
   * locations in the swap hash before its next call.
   */
  stage(pages: Buffer, cacheId: CacheId, firstPage: PageIndex, method: Method): SwapLocation {
    for (const [pack, staged] of this.staged) {
      if (this.staged.size < MAX_STAGED && !staged.buffer.isDone()) break;
      this.write(pack, staged);
    }
    if (this.packs.isFull || this.packs.hasManyUnwritten) return NO_LOCATION;
    const pageCount = pages.length / PAGE_SIZE;
    const buffer = this.spare.pop() ?? this.compression.createBuffer();
    buffer.plain.set(pages);
    buffer.startCompressing(method, pageCount, false);
    const index = entryOf(firstPage);
    const pack = this.packs.create(index, pageCount);
    this.staged.set(pack, { buffer, method, cacheId, blockStart: firstPage - index, pageCount });
    this.stagedPages += pageCount;
    return locationInPack(pack, index);
  }

  /** Writes every staged pack. That can change the locations of their pages. */
  flush(): void {
    for (const [pack, staged] of this.staged) this.write(pack, staged);
  }

  /** Must be called when a pack is destroyed. */
  forget(pack: PackId): void {
    const staged = this.staged.get(pack);
    if (!staged) return;
    staged.buffer.cancel();
    this.staged.delete(pack);
    this.stagedPages -= staged.pageCount;
    this.spare.push(staged.buffer);
  }

  private write(pack: PackId, staged: Staged): void {
    const { packs } = this;
    const { buffer, method, pageCount } = staged;
    const byteCount = buffer.finish();
    this.policy.noteCompressed(pageCount, byteCount === 0 ? pageCount : pagesFor(byteCount));
    const savesSlots = byteCount > 0 && pagesFor(byteCount) < packs.references(pack);
    const run = savesSlots ? this.slots.storeTogether(paddedOutput(buffer, byteCount)) : undefined;
    if (run) packs.setSlots(pack, run.firstSlot, method, byteCount);
    else if (this.writeWhole(pack, staged)) packs.destroy(pack);
    else packs.unwritten.set(pack, Buffer.from(pageView(buffer.plain, 0, pageCount)));
    this.forget(pack);
  }

  /** Gives the live pages slots of their own. Returns whether all of them got one. */
  private writeWhole(pack: PackId, { buffer, cacheId, blockStart }: Staged): boolean {
    const { packs } = this;
    while (packs.references(pack) > 0) {
      const live = packs.liveMask(pack);
      const first = lowestBit(live);
      let end = first + 1;
      while (end < SWAP_BLOCK_PAGES && (live >>> end) & 1) end++;
      const run = this.slots.store(pageView(buffer.plain, packs.byteOffsetOf(pack, first), end - first));
      if (!run) return false;
      this.hash.remove(cacheId, blockStart + first, run.slotCount);
      this.hash.enter(cacheId, blockStart + first, run.slotCount, run.firstSlot);
      packs.release(pack, first, run.slotCount);
    }
    return true;
  }
}
