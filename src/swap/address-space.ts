/**
 * One range of slot addresses for all swap files, and the choice of file for each allocation.
 *
 *   0 ........ 99   100   101 ........ 200   201   202 ........ 301
 *   |  file a  |    gap   |   file b   |     gap   |   file c   |
 *
 * At least one unused address separates neighbours, so consecutive used addresses are in one file.
 */
import { mustHold, SwapfsError } from '../base/errors.js';
import { MAX_SLOT_ADDRESSES, type SlotAddress, type SlotRun } from '../base/units.js';
import type { SwapStorage } from '../storage/swap-storage.js';
import { NO_RUN } from './radix-bitmap.js';
import { SwapFile } from './swap-file.js';

export const MAX_SWAP_FILES = 64;

const MOVE_ON_SHARE = 0.9;

function isRoomy(file: SwapFile): boolean {
  return file.usedSlots < file.slotCount * MOVE_ON_SHARE;
}

export class AddressSpace {
  /** In address order. */
  readonly files: SwapFile[] = [];
  private current: SwapFile | undefined = undefined;

  constructor(
    private readonly sealWords: number,
    private readonly onAdded?: (file: SwapFile) => void,
  ) {}

  /** Slots that count towards capacity. */
  get capacitySlots(): number {
    let total = 0;
    for (const file of this.files) total += file.capacitySlots;
    return total;
  }

  get usedSlots(): number {
    let total = 0;
    for (const file of this.files) total += file.usedSlots;
    return total;
  }

  /** Slots that can be allocated. */
  get freeSlots(): number {
    let total = 0;
    for (const file of this.files) if (file.inService) total += file.bitmap.freeCount;
    return total;
  }

  /** Those of them in files whose disks have room, as far as is known. */
  get activeFreeSlots(): number {
    let total = 0;
    for (const file of this.files) if (file.state === 'active') total += file.bitmap.freeCount;
    return total;
  }

  get isAllInService(): boolean {
    return this.files.every((file) => file.inService);
  }

  /** The lowest address at which a file of that size fits with its gaps. Throws if a limit forbids it. */
  firstSlotFor(slotCount: number): SlotAddress {
    if (this.files.length >= MAX_SWAP_FILES) {
      throw new SwapfsError('EMFILE', `a mount takes at most ${MAX_SWAP_FILES} swap files; use fewer, larger ones`);
    }
    let firstSlot = 0;
    for (const file of this.files) {
      if (firstSlot + slotCount < file.firstSlot) break;
      firstSlot = file.lastSlot + 2;
    }
    if (firstSlot + slotCount > MAX_SLOT_ADDRESSES) {
      throw new SwapfsError('EFBIG', 'the swap files of a mount must total less than 8 TiB; give a smaller size');
    }
    return firstSlot;
  }

  add(storage: SwapStorage, priority: number): SwapFile {
    const file = new SwapFile(storage, this.firstSlotFor(storage.slotCount), priority, this.sealWords);
    this.files.push(file);
    this.files.sort((left, right) => left.firstSlot - right.firstSlot);
    this.onAdded?.(file);
    return file;
  }

  /** The most slots that a file could have where it is. */
  roomAt(file: SwapFile): number {
    const next = this.files[this.files.indexOf(file) + 1];
    return (next ? next.firstSlot - 1 : MAX_SLOT_ADDRESSES) - file.firstSlot;
  }

  remove(file: SwapFile): void {
    mustHold(file.usedSlots === 0, () => `${file.path} is being removed with ${file.usedSlots} slots in use`);
    this.files.splice(this.files.indexOf(file), 1);
    if (this.current === file) this.current = undefined;
  }

  fileOf(slot: SlotAddress): SwapFile {
    for (const file of this.files) if (file.contains(slot)) return file;
    throw new RangeError(`slot ${slot} is in no swap file`);
  }

  /** Allocates `slotCount` consecutive slots in a file that `accepts`, halving the run down to `fewestSlots`. */
  allocate(slotCount: number, accepts: (file: SwapFile) => boolean, fewestSlots: number = 1): SlotRun | undefined {
    const file = this.choose(accepts);
    if (!file) return undefined;
    for (let count = slotCount; count >= fewestSlots; count >>= 1) {
      const first = file.bitmap.allocate(count);
      if (first === NO_RUN) continue;
      this.current = file;
      return { firstSlot: file.firstSlot + first, slotCount: count };
    }
    mustHold(fewestSlots > 1, () => `the bitmap of ${file.path} counts free slots and finds none`);
    return this.allocate(slotCount, (other) => other !== file && accepts(other), fewestSlots);
  }

  free(firstSlot: SlotAddress, slotCount: number): void {
    const file = this.fileOf(firstSlot);
    file.bitmap.free(firstSlot - file.firstSlot, slotCount);
  }

  verify(): void {
    let lowest = 0;
    for (const file of this.files) {
      mustHold(file.firstSlot >= lowest, () => `no gap before ${file.path}`);
      lowest = file.lastSlot + 2;
      file.bitmap.verify();
    }
  }

  /** Highest priority first. Among equals, the first from the current file on that is under 90%, else any. */
  private choose(accepts: (file: SwapFile) => boolean): SwapFile | undefined {
    const start = this.current ? this.files.indexOf(this.current) : 0;
    let best: SwapFile | undefined;
    for (let step = 0; step < this.files.length; step++) {
      const file = this.files[(start + step) % this.files.length];
      if (!file.inService || file.bitmap.freeCount === 0 || !accepts(file)) continue;
      if (!best || file.priority > best.priority) best = file;
      else if (file.priority === best.priority && isRoomy(file) && !isRoomy(best)) best = file;
    }
    return best;
  }
}
