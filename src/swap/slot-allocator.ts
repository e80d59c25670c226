/**
 * The life cycle of slots. No other code allocates, overwrites, frees or punches one.
 *
 *   free ──store──► used, with a count of references ──release──► released ──punch──► free
 *
 * A released slot can be allocated like a free one; it only still has its disk blocks. A slot is overwritten only
 * while it has one reference.
 */
import { mustHold } from '../base/errors.js';
import { RecordTable } from '../base/record-table.js';
import { NO_SLOT, PAGE_SIZE, pageView, type SlotAddress, type SlotRun } from '../base/units.js';
import type { ByteRange } from '../storage/swap-storage.js';
import type { AddressSpace } from './address-space.js';
import type { SlotIo } from './slot-io.js';
import type { SwapFile } from './swap-file.js';

// What one punch may cover. A write to the same file can have to wait for it.
const PUNCH_SLOTS = 8192;
const PUNCH_RUNS = 64;

export class SlotAllocator {
  private readonly space: AddressSpace;

  constructor(private readonly io: SlotIo) {
    this.space = io.space;
  }

  /** Writes as many of the leading pages as fit in one run of new slots. Returns nothing if no file takes any. */
  store(pages: Buffer): SlotRun | undefined {
    return this.storeWhere(pages, 1, this.io.isNotFull);
  }

  /** As `store`, for bytes that must all be in one run. */
  storeTogether(bytes: Buffer): SlotRun | undefined {
    const run = this.storeWhere(bytes, bytes.length / PAGE_SIZE, this.io.isNotFull);
    if (run) this.io.keepCached(run);
    return run;
  }

  /** The last resort for one page: asks each file whose disk was full once more. */
  storeInFullFile(page: Buffer): SlotRun | undefined {
    for (const candidate of this.space.files) {
      const run = this.storeIn(
        this.space.allocate(1, (file) => file === candidate),
        page,
      );
      if (run) return run;
    }
    return undefined;
  }

  /** Writes over used slots, unless they are shared. If the write fails, what they held may be torn. */
  overwrite(bytes: Buffer, firstSlot: SlotAddress): boolean {
    const file = this.space.fileOf(firstSlot);
    for (let index = 0; index * PAGE_SIZE < bytes.length; index++) {
      if (file.extraReferences(firstSlot + index) > 0) return false;
    }
    return this.io.write(file, bytes, firstSlot);
  }

  /** The references to a used slot. */
  references(slot: SlotAddress): number {
    return 1 + this.space.fileOf(slot).extraReferences(slot);
  }

  retain({ firstSlot, slotCount }: SlotRun): void {
    this.space.fileOf(firstSlot).addReferences(firstSlot, slotCount, 1);
  }

  /** Takes one reference from each slot, and frees those that had no other. */
  release(firstSlot: SlotAddress, slotCount: number): void {
    const file = this.space.fileOf(firstSlot);
    const end = firstSlot + slotCount;
    let unsharedFrom = firstSlot;
    for (let slot = firstSlot; slot < end && file.sharedPages > 0; slot++) {
      if (file.extraReferences(slot) === 0) continue;
      file.addReferences(slot, 1, -1);
      this.free(file, unsharedFrom, slot);
      unsharedFrom = slot + 1;
    }
    this.free(file, unsharedFrom, end);
  }

  /**
   * Records a forwarding address for a shared slot that a swapoff has copied, for the slot's other users. It holds a
   * reference to the copy, and is dropped when the old slot is freed.
   */
  forward(slot: SlotAddress, copy: SlotAddress): void {
    const file = this.space.fileOf(slot);
    file.forwards ??= new RecordTable(1);
    file.forwards.extendTo(slot - file.firstSlot);
    file.forwards.set(slot - file.firstSlot, 0, copy + 1);
    this.retain({ firstSlot: copy, slotCount: 1 });
  }

  /** The copy of a slot, or `NO_SLOT`. */
  forwardOf(slot: SlotAddress): SlotAddress {
    const file = this.space.fileOf(slot);
    return file.forwards ? file.forwards.peek(slot - file.firstSlot, 0) - 1 : NO_SLOT;
  }

  dropForward(slot: SlotAddress): void {
    const copy = this.forwardOf(slot);
    if (copy === NO_SLOT) return;
    const file = this.space.fileOf(slot);
    file.forwards?.set(slot - file.firstSlot, 0, 0);
    this.release(copy, 1);
  }

  /** Visits each slot that has a forwarding address. */
  forEachForward(visit: (slot: SlotAddress, copy: SlotAddress) => void): void {
    for (const { forwards, firstSlot } of this.space.files) {
      for (let index = 0; forwards && index < forwards.capacity; index++) {
        const copy = forwards.get(index, 0) - 1;
        if (copy !== NO_SLOT) visit(firstSlot + index, copy);
      }
    }
  }

  /** Drops the forwarding addresses that lead from or into a file. */
  dropForwards(file: SwapFile): void {
    this.forEachForward((slot, copy) => (file.contains(slot) || file.contains(copy)) && this.dropForward(slot));
    file.forwards = undefined;
  }

  /** Starts punching some of a file's released slots that are due, on another thread. Returns nothing if none are. */
  startPunch(file: SwapFile): Promise<void> | undefined {
    this.finishPunch(file);
    const ranges: ByteRange[] = [];
    for (let left = PUNCH_SLOTS; left > 0 && ranges.length < PUNCH_RUNS; ) {
      const run = file.released.takeDue(left);
      if (!run) break;
      ranges.push({ byteOffset: run.first * PAGE_SIZE, byteCount: run.count * PAGE_SIZE });
      left -= run.count;
    }
    if (ranges.length === 0) return undefined;
    const last = ranges[ranges.length - 1];
    const work = file.storage.punch(ranges);
    file.punch = { work, firstByte: ranges[0].byteOffset, endByte: last.byteOffset + last.byteCount };
    return work.done;
  }

  finishPunch(file: SwapFile): void {
    file.punch?.work.finish();
    file.punch = undefined;
  }

  /** Gives the first `slotCount` slots of a file disk blocks, and keeps them from being punched. The disk may refuse. */
  preallocate(file: SwapFile, slotCount: number): void {
    const from = file.preallocatedSlots;
    if (slotCount <= from) return;
    this.finishPunch(file);
    if (file.storage.preallocate({ byteOffset: from * PAGE_SIZE, byteCount: (slotCount - from) * PAGE_SIZE })) {
      file.preallocatedSlots = slotCount;
      file.released.remove(from, slotCount - from);
    } else this.releaseFreeSlots(file, from, slotCount);
  }

  /** Lets the free slots from index `slotCount` on be punched again. */
  endPreallocationAt(file: SwapFile, slotCount: number): void {
    this.releaseFreeSlots(file, slotCount, file.preallocatedSlots);
    file.preallocatedSlots = slotCount;
  }

  /** Throws if a slot that is in use or preallocated could be punched. */
  verify(): void {
    this.space.verify();
    for (const file of this.space.files) {
      file.released.forEachRun((first, end) => {
        mustHold(file.bitmap.isAllFree(first, end), () => `a used slot of ${file.path} is waiting to be punched`);
        mustHold(first >= file.preallocatedSlots, () => `a preallocated slot of ${file.path} is waiting to be punched`);
      });
    }
  }

  private free(file: SwapFile, firstSlot: SlotAddress, endSlot: SlotAddress): void {
    if (firstSlot === endSlot) return;
    for (let slot = firstSlot; file.forwards && slot < endSlot; slot++) this.dropForward(slot);
    this.space.free(firstSlot, endSlot - firstSlot);
    const first = Math.max(firstSlot - file.firstSlot, file.preallocatedSlots);
    if (file.storage.canPunch) file.released.add(first, endSlot - file.firstSlot - first);
  }

  /** For the free slots among indexes [from, to) of a file. */
  private releaseFreeSlots(file: SwapFile, from: number, to: number): void {
    if (from >= to || !file.storage.canPunch) return;
    file.bitmap.forEachFreeRun((runFirst, count) => {
      const first = Math.max(runFirst, from);
      file.released.add(first, Math.min(runFirst + count, to) - first);
    });
  }

  private storeWhere(pages: Buffer, fewestSlots: number, accepts: (file: SwapFile) => boolean): SlotRun | undefined {
    // Each failed write takes one file out of the choice.
    for (let tries = this.space.files.length; tries > 0; tries--) {
      const run = this.space.allocate(pages.length / PAGE_SIZE, accepts, fewestSlots);
      if (!run || this.storeIn(run, pages)) return run;
    }
    return undefined;
  }

  /** Fills a run that was just allocated, or frees it again. */
  private storeIn(run: SlotRun | undefined, pages: Buffer): SlotRun | undefined {
    if (!run) return undefined;
    const file = this.space.fileOf(run.firstSlot);
    this.keepFromPunch(file, run);
    let written = false;
    try {
      written = this.io.write(file, pageView(pages, 0, run.slotCount), run.firstSlot);
    } finally {
      if (!written) this.free(file, run.firstSlot, run.firstSlot + run.slotCount);
    }
    if (!written) return undefined;
    file.fullAt = undefined;
    this.io.peakUsedSlots = Math.max(this.io.peakUsedSlots, this.space.usedSlots);
    return run;
  }

  /** A punch must never land on a slot that has been handed out again: neither a later one, nor one under way. */
  private keepFromPunch(file: SwapFile, { firstSlot, slotCount }: SlotRun): void {
    file.released.remove(firstSlot - file.firstSlot, slotCount);
    const byteOffset = file.byteOffsetOf(firstSlot);
    const { punch } = file;
    if (punch && byteOffset < punch.endByte && byteOffset + slotCount * PAGE_SIZE > punch.firstByte) {
      this.finishPunch(file);
    }
  }
}
