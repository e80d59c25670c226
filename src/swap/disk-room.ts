/** Swap files are sparse, so a free slot is room only if its disk has a block for it. */
import { PAGE_SIZE, pageOf } from '../base/units.js';
import type { AddressSpace } from './address-space.js';
import type { SlotAllocator } from './slot-allocator.js';
import type { SwapFile } from './swap-file.js';

/** How long a measurement is used. It expires only between turns of the event loop, so room never goes within a request. */
const FRESH_MS = 100;
/** Of a disk's free space, this much is left for the filesystem's own records of the blocks. */
const OVERHEAD_SHARE = 1 / 512;
const OVERHEAD_PAGES = 4;
/** Blocks are preallocated this far ahead of the need, to save calls. */
const AHEAD_SLOTS = 1024;

/** How many slots of a file could have blocks, by what it has and its disk's free space. */
function reachableSlots(file: SwapFile): number {
  const room = file.storage.diskRoom();
  if (!room) return file.slotCount;
  return pageOf((room.freeBytes + room.usedBytes) * (1 - OVERHEAD_SHARE)) - OVERHEAD_PAGES - 1;
}

export class DiskRoom {
  private missing = 0;
  /** The capacity when `missing` was measured, or -1 once that is too long ago. */
  private measuredCapacity = -1;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly space: AddressSpace,
    private readonly slots: SlotAllocator,
  ) {}

  /** How many of the slots that count towards the capacity have no disk block, and could get none now. */
  get missingSlots(): number {
    if (this.measuredCapacity !== this.space.capacitySlots) this.measure();
    return this.missing;
  }

  /** Slots that are sure of their disk blocks, or whose disk can give no such promise. */
  get backedSlots(): number {
    let total = 0;
    for (const file of this.space.files) {
      total += file.inService && file.storage.canPreallocate ? file.preallocatedSlots : file.capacitySlots;
    }
    return total;
  }

  measure(): void {
    /** By device, since swap files may share a disk. */
    const taken = new Map<number, number>();
    this.missing = 0;
    this.measuredCapacity = this.space.capacitySlots;
    for (const file of this.space.files) {
      const room = file.storage.diskRoom();
      if (!room || !file.inService) continue;
      // A quota does not show in the free space. After a refusal, only what has been freed since then counts.
      file.freeBytesWhenFull =
        file.fullAt === undefined ? undefined : Math.min(file.freeBytesWhenFull ?? room.freeBytes, room.freeBytes);
      const freeBytes = (room.freeBytes - (file.freeBytesWhenFull ?? 0)) * (1 - OVERHEAD_SHARE);
      const takenBefore = taken.get(room.device) ?? 0;
      const freePages = Math.max(0, pageOf(freeBytes) - OVERHEAD_PAGES - takenBefore);
      // A filesystem that compresses uses fewer blocks than there are slots in use.
      const ownPages = Math.max(
        pageOf(room.usedBytes * (1 - OVERHEAD_SHARE)) - 1,
        file.usedSlots - room.unwrittenBytes / PAGE_SIZE,
        file.preallocatedSlots,
      );
      const wanted = Math.max(0, file.slotCount - ownPages);
      taken.set(room.device, takenBefore + Math.min(wanted, freePages));
      this.missing += Math.max(0, wanted - freePages);
    }
    if (taken.size > 0) this.timer ??= setTimeout(this.expire, FRESH_MS).unref();
  }

  /** As `measure`, but takes no room away, since acknowledged writes may be counting on it. */
  lookForRoom(): void {
    const { missingSlots } = this;
    this.measure();
    this.missing = Math.min(this.missing, missingSlots);
  }

  /** Preallocates disk blocks until `slotCount` slots are backed, as far as the disks allow. */
  back(slotCount: number): void {
    if (this.backedSlots >= Math.min(slotCount, this.space.capacitySlots)) return;
    for (const file of this.byPriority()) {
      const lacking = slotCount - this.backedSlots;
      if (lacking <= 0) return;
      const end = Math.min(file.preallocatedSlots + lacking, file.slotCount);
      const reachable = reachableSlots(file);
      const isRoomy = reachable > end + 2 * AHEAD_SLOTS;
      this.slots.preallocate(file, Math.min(isRoomy ? end + AHEAD_SLOTS : end, reachable, file.slotCount));
    }
  }

  /** Whether `keepOnly(slotCount)` has anything to do. */
  hasSurplus(slotCount: number): boolean {
    const hasAny = this.space.files.some((file) => file.inService && file.preallocatedSlots > 0);
    return hasAny && (slotCount === 0 || this.backedSlots > slotCount + AHEAD_SLOTS);
  }

  /** Lets the blocks be punched that are not needed to back `slotCount` slots. */
  keepOnly(slotCount: number): void {
    if (slotCount === 0) for (const file of this.space.files) this.slots.endPreallocationAt(file, 0);
    for (const file of this.byPriority().reverse()) {
      const surplus = Math.min(file.preallocatedSlots, this.backedSlots - slotCount - AHEAD_SLOTS);
      if (surplus > 0) this.slots.endPreallocationAt(file, file.preallocatedSlots - surplus);
    }
  }

  private byPriority(): SwapFile[] {
    return this.space.files
      .filter((file) => file.inService && file.storage.canPreallocate)
      .sort((left, right) => right.priority - left.priority);
  }

  private readonly expire = (): void => {
    this.timer = undefined;
    this.measuredCapacity = -1;
  };
}
