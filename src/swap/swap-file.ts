import { RecordTable } from '../base/record-table.js';
import { ReleasedRanges } from '../base/released-ranges.js';
import { PAGE_SIZE, type SlotAddress } from '../base/units.js';
import type { DiskWork, SwapStorage } from '../storage/swap-storage.js';
import { RadixBitmap } from './radix-bitmap.js';

/**
 * - `active`: takes new pages.
 * - `full`: its disk refused the last write. It is tried again, and is active once a write succeeds.
 * - `draining`: a swapoff is moving its pages away.
 * - `failed`: it gave an error or was tampered with. Its pages are read if they can be; it gets no new ones.
 */
export type SwapFileState = 'active' | 'full' | 'draining' | 'failed';

/** An array of slots in the address space: slot `firstSlot + n` is at byte `n * 4096` of the storage. */
export class SwapFile {
  bitmap: RadixBitmap;
  draining = false;
  /** Why the file failed, once it has. */
  failure: string | undefined = undefined;
  /** Whether its disk has failed a write from the kernel's cache. */
  hasDroppedWrite = false;
  /** When its disk last refused a write for lack of room, in clock milliseconds. */
  fullAt: number | undefined = undefined;
  /** The least free space that its disk has shown since then. */
  freeBytesWhenFull: number | undefined = undefined;
  fullLoggedAt = Number.NEGATIVE_INFINITY;
  inspectedAt = Number.NEGATIVE_INFINITY;
  // The slot allocator keeps these.
  /** References to its slots beyond the first to each. */
  sharedPages = 0;
  /** This many slots from the start have disk blocks, and are not punched. */
  preallocatedSlots = 0;
  /** Free slots that still have their disk blocks, by index in the file. */
  readonly released = new ReleasedRanges();
  punch: { readonly work: DiskWork; readonly firstByte: number; readonly endByte: number } | undefined = undefined;
  /** During a swapoff: for each shared slot that has been copied, the address of the copy plus 1. */
  forwards: RecordTable | undefined = undefined;
  /** Grows with the highest slot that has been shared. */
  private readonly extra = new RecordTable(1);
  /** Grows with the highest slot used. The bitmap hands out the lowest first, so it follows the data stored. */
  private readonly seals: RecordTable;

  constructor(
    readonly storage: SwapStorage,
    readonly firstSlot: SlotAddress,
    readonly priority: number,
    private readonly sealWords: number,
  ) {
    this.bitmap = new RadixBitmap(storage.slotCount);
    this.seals = new RecordTable(sealWords);
  }

  get path(): string {
    return this.storage.path;
  }

  get slotCount(): number {
    return this.bitmap.slotCount;
  }

  get lastSlot(): SlotAddress {
    return this.firstSlot + this.slotCount - 1;
  }

  get usedSlots(): number {
    return this.slotCount - this.bitmap.freeCount;
  }

  /** Whether it may be given pages, and be relied on to keep those it has. */
  get inService(): boolean {
    return !this.draining && this.failure === undefined;
  }

  /** What it adds to the mount's capacity. */
  get capacitySlots(): number {
    if (this.draining) return 0;
    return this.failure === undefined ? this.slotCount : this.usedSlots;
  }

  get state(): SwapFileState {
    if (this.draining) return 'draining';
    if (this.failure !== undefined) return 'failed';
    return this.fullAt === undefined ? 'active' : 'full';
  }

  grow(slotCount: number): void {
    this.storage.grow(slotCount);
    this.bitmap = this.bitmap.resized(slotCount);
  }

  contains(slot: SlotAddress): boolean {
    return slot >= this.firstSlot && slot <= this.lastSlot;
  }

  byteOffsetOf(slot: SlotAddress): number {
    return (slot - this.firstSlot) * PAGE_SIZE;
  }

  /** The references to a slot beyond the first. */
  extraReferences(slot: SlotAddress): number {
    return this.extra.peek(slot - this.firstSlot, 0);
  }

  addReferences(firstSlot: SlotAddress, slotCount: number, amount: number): void {
    const first = firstSlot - this.firstSlot;
    this.extra.extendTo(first + slotCount - 1);
    this.extra.addToEach(first, first + slotCount, amount);
    this.sharedPages += slotCount * amount;
  }

  keepSeals(firstSlot: SlotAddress, slotCount: number, source: Int32Array): void {
    const first = firstSlot - this.firstSlot;
    this.seals.extendTo(first + slotCount);
    for (let index = 0, at = 0; index < slotCount; index++) {
      for (let word = 0; word < this.sealWords; word++) this.seals.set(first + index, word, source[at++]);
    }
  }

  recallSeals(firstSlot: SlotAddress, slotCount: number, target: Int32Array): void {
    const first = firstSlot - this.firstSlot;
    for (let index = 0, at = 0; index < slotCount; index++) {
      for (let word = 0; word < this.sealWords; word++) target[at++] = this.seals.get(first + index, word);
    }
  }
}
