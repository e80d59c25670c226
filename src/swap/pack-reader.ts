import { mustHold } from '../base/errors.js';
import { PAGE_SIZE, pageView } from '../base/units.js';
import { type Compression, Method, type PackBuffer } from '../storage/compression.js';
import type { PackTable } from './pack-table.js';
import type { SlotIo } from './slot-io.js';
import type { PackId } from './swap-location.js';

/** Each takes up to 256 KiB. */
const MAX_EXPANDED = 32;
/** Packs that were expanded ahead, and not read yet, leave this many buffers to the others. */
const KEPT_FOR_READS = 8;
/** A pack that was expanded ahead is evicted if this many others are read before it. */
const MAX_AHEAD_AGE = 4 * MAX_EXPANDED;

interface Expanded {
  readonly buffer: PackBuffer;
  /** When it was started, counted in packs read. */
  readonly startedAt: number;
}

/** Verifies and expands packs, and keeps the last few, so that neighbouring reads do not expand one again. */
export class PackReader {
  /** Packs that were expanded. */
  expansions = 0;
  /** Oldest first. */
  private readonly ahead = new Map<PackId, Expanded>();
  /** Least recently used first. */
  private readonly read = new Map<PackId, PackBuffer>();
  private readonly spare: PackBuffer[] = [];
  private readCount = 0;

  constructor(
    private readonly packs: PackTable,
    private readonly io: SlotIo,
    private readonly compression: Compression,
  ) {}

  has(pack: PackId): boolean {
    return this.read.has(pack) || this.ahead.has(pack);
  }

  /** The plain pages of a pack that has slots, valid until the next call. Nothing if it cannot be read. */
  expand(pack: PackId): Buffer | undefined {
    let buffer = this.read.get(pack);
    if (buffer) {
      this.read.delete(pack);
    } else {
      buffer = this.ahead.get(pack)?.buffer ?? this.start(pack, false);
      if (!buffer) return undefined;
      this.ahead.delete(pack);
      this.readCount++;
      if (this.packs.method(pack) !== Method.none) {
        const byteCount = buffer.finish();
        mustHold(byteCount === this.packs.pageCount(pack) * PAGE_SIZE, () => `pack ${pack} does not expand`);
      }
    }
    this.read.set(pack, buffer);
    return buffer.plain;
  }

  /** Has another thread expand a pack. Returns false if that would mean waiting for the disk or for a buffer. */
  expandAhead(pack: PackId): boolean {
    if (this.has(pack)) return true;
    if (this.ahead.size >= MAX_EXPANDED - KEPT_FOR_READS) {
      const [[oldest, { startedAt }]] = this.ahead;
      if (this.readCount - startedAt < MAX_AHEAD_AGE) return false;
      this.forget(oldest);
    }
    const buffer = this.start(pack, true);
    if (buffer) this.ahead.set(pack, { buffer, startedAt: this.readCount });
    return buffer !== undefined;
  }

  /** Must be called when a pack is destroyed or stored again. */
  forget(pack: PackId): void {
    const buffer = this.read.get(pack) ?? this.ahead.get(pack)?.buffer;
    if (!buffer) return;
    buffer.cancel();
    this.read.delete(pack);
    this.ahead.delete(pack);
    this.spare.push(buffer);
  }

  private start(pack: PackId, isAhead: boolean): PackBuffer | undefined {
    const { packs, io, spare } = this;
    if (spare.length === 0) {
      if (this.read.size + this.ahead.size < MAX_EXPANDED) spare.push(this.compression.createBuffer());
      else this.forget(this.read.keys().next().value as PackId);
    }
    // It stays spare until the read has worked, since that may throw `COLD_READ`.
    const buffer = spare[spare.length - 1];
    const method = packs.method(pack);
    const slots = pageView(method === Method.none ? buffer.plain : buffer.packed, 0, packs.slotCount(pack));
    const firstSlot = packs.firstSlot(pack);
    if (!(isAhead ? io.loadIfCached(slots, firstSlot) : io.load(slots, firstSlot) === packs.slotCount(pack))) {
      return undefined;
    }
    if (method !== Method.none) buffer.startExpanding(method, packs.byteCount(pack), !isAhead);
    this.expansions++;
    return spare.pop();
  }
}
