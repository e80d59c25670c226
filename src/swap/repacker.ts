import { NO_PAGE } from '../base/page-set.js';
import { PAGE_SIZE, pagesFor, pageView, SWAP_BLOCK_PAGES } from '../base/units.js';
import { type Compression, Method, type PackBuffer } from '../storage/compression.js';
import type { PackReader } from './pack-reader.js';
import type { PackTable } from './pack-table.js';
import { paddedOutput } from './pack-writer.js';
import type { SlotAllocator } from './slot-allocator.js';
import type { SlotIo } from './slot-io.js';
import type { PackId } from './swap-location.js';

/**
 * Stores the live pages of a pack again. The pack keeps its id and its pages their indexes, so no swap block changes
 * and what was shared stays shared. Pages that do not compress stay in the pack as they are, a slot each.
 */
export class Repacker {
  /** Whether a damaged pack has lost its slots since its pages were last counted as lost. */
  hasDroppedPack = false;
  private working: PackBuffer | undefined;

  constructor(
    private readonly packs: PackTable,
    private readonly slots: SlotAllocator,
    private readonly reader: PackReader,
    private readonly io: SlotIo,
    private readonly compression: Compression,
  ) {}

  /** The first oversized pack from `from` on whose slots could be used again, or `NO_PAGE`. */
  nextOversized(from: PackId): PackId {
    const { packs } = this;
    let pack = packs.oversized.next(from);
    while (pack !== NO_PAGE && !this.io.space.fileOf(packs.firstSlot(pack)).inService) {
      pack = packs.oversized.next(pack + 1);
    }
    return pack;
  }

  /** Makes an oversized pack fit its references. It needs no free slot. Throws `COLD_READ` before any change. */
  shrink(pack: PackId): void {
    const { packs, slots } = this;
    const [firstSlot, slotCount] = [packs.firstSlot(pack), packs.slotCount(pack)];
    const plain = this.reader.expand(pack);
    if (!plain) {
      // A damaged pack holds nothing worth its slots. After a failed read, the pack may be readable another time.
      if (!this.io.space.fileOf(firstSlot).inService) return;
      this.relocate(pack, 0, Method.none, 0);
      this.hasDroppedPack = true;
      return;
    }
    const { bytes, method, byteCount, live } = this.encode(pack, plain);
    const run = slots.storeTogether(bytes);
    packs.forgetDeadPages(pack);
    if (run) {
      this.relocate(pack, run.firstSlot, method, byteCount);
    } else if (slots.overwrite(bytes, firstSlot)) {
      this.reader.forget(pack);
      packs.setSlots(pack, firstSlot, method, byteCount);
      slots.release(firstSlot + pagesFor(byteCount), slotCount - pagesFor(byteCount));
    } else {
      // The failed write may have torn the only copy on disk.
      this.relocate(pack, 0, Method.none, 0);
      packs.unwritten.set(pack, Buffer.from(live));
    }
  }

  /** Stores a pack, which has slots or is unwritten, in a new run. Returns false if it is unreadable or none is free. */
  move(pack: PackId): boolean {
    const plain = this.packs.unwritten.get(pack) ?? this.reader.expand(pack);
    if (!plain) return false;
    const { bytes, method, byteCount } = this.encode(pack, plain);
    const run = this.slots.storeTogether(bytes);
    if (!run) return false;
    this.packs.forgetDeadPages(pack);
    this.relocate(pack, run.firstSlot, method, byteCount);
    return true;
  }

  private relocate(pack: PackId, firstSlot: number, method: Method, byteCount: number): void {
    const { packs } = this;
    if (packs.slotCount(pack) > 0) this.slots.release(packs.firstSlot(pack), packs.slotCount(pack));
    this.reader.forget(pack);
    packs.setSlots(pack, firstSlot, method, byteCount);
  }

  private encode(pack: PackId, plain: Buffer): { bytes: Buffer; method: Method; byteCount: number; live: Buffer } {
    const { packs } = this;
    this.working ??= this.compression.createBuffer();
    const buffer = this.working;
    let pageCount = 0;
    for (let index = 0; index < SWAP_BLOCK_PAGES; index++) {
      if (packs.referencesTo(pack, index) === 0) continue;
      buffer.plain.set(pageView(plain, packs.byteOffsetOf(pack, index), 1), pageCount++ * PAGE_SIZE);
    }
    const live = pageView(buffer.plain, 0, pageCount);
    const method = packs.method(pack) || this.compression.methods[0];
    if (pageCount > 1) buffer.startCompressing(method, pageCount, true);
    const byteCount = pageCount > 1 ? buffer.finish() : 0;
    if (byteCount === 0) return { bytes: live, method: Method.none, byteCount: live.length, live };
    return { bytes: paddedOutput(buffer, byteCount), method, byteCount, live };
  }
}
