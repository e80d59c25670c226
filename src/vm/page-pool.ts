/**
 * The RAM pool: frames numbered from 1, each holding one page of one cache.
 *
 * The lowest free frames are taken first. So memory is touched only as it is needed, and consecutive pages tend
 * to get consecutive frames, which are copied in one go. More than `limitPages` are resident only during a shrink.
 */

import { mustHold } from '../base/errors.js';
import { RecordTable } from '../base/record-table.js';
import { ReleasedRanges } from '../base/released-ranges.js';
import { type CacheId, MAX_RUN_SLOTS, PAGE_SIZE, type PageIndex } from '../base/units.js';
import { CacheKeyedHash, FIRST_VALUE_FIELD } from '../swap/cache-keyed-hash.js';
import { NO_RUN, RadixBitmap } from '../swap/radix-bitmap.js';
import { FrameMemory } from './frame-memory.js';
import { FrameQueues } from './frame-queues.js';

/** 4 TiB. */
export const MAX_POOL_PAGES = 2 ** 30;

/** A system call costs as much as giving back this many frames. */
const CALL_FRAMES = 16;

const FREE_FRAME_SHARE = 1 / 32;
const MAX_FREE_FRAMES = 1024;

export class PagePool {
  peakPages = 0;
  /** No frame above this one has ever been used. */
  private highestUsed = 0;
  readonly queues = new FrameQueues();
  /** Free frames whose memory is to go back to the system, numbered from 0. */
  readonly released = new ReleasedRanges();
  private readonly keys = new RecordTable(FIRST_VALUE_FIELD);
  readonly index = new CacheKeyedHash(this.keys);
  private readonly memory = new FrameMemory();
  /** Bit `n` is frame `n + 1`. */
  private frames: RadixBitmap;

  constructor(public limitPages: number) {
    this.frames = new RadixBitmap(limitPages);
  }

  get residentPages(): number {
    return this.index.chains.size;
  }

  /** Negative during a shrink. */
  get freeFrames(): number {
    return this.limitPages - this.residentPages;
  }

  /** Free frames beyond those that the page cleaner keeps free. Negative while it has some to free. */
  get spareFrames(): number {
    return this.freeFrames - Math.min(MAX_FREE_FRAMES, Math.floor(this.limitPages * FREE_FRAME_SHARE));
  }

  /** The highest frame that can be in use. It is above the limit only during a shrink. */
  get lastFrame(): number {
    return this.frames.slotCount;
  }

  isUsed(frame: number): boolean {
    return this.frames.isUsed(frame - 1);
  }

  /**
   * Gives the first of `pageCount` pages, and maybe more, consecutive frames with the bytes of `source`.
   * Returns how many. None of the pages is resident, and the caller has made sure of one frame.
   */
  admit(
    cacheId: CacheId,
    firstPage: PageIndex,
    pageCount: number,
    source: Buffer,
    offset: number,
    dirty: boolean,
  ): number {
    let count = this.lastFrame > this.limitPages ? 1 : Math.min(pageCount, this.freeFrames, MAX_RUN_SLOTS);
    let first = this.frames.allocate(count);
    while (first === NO_RUN) {
      count >>= 1;
      if (count === 0) throw new RangeError('the pool has no free frame');
      first = this.frames.allocate(count);
    }
    this.released.remove(first, count);
    this.keys.extendTo(first + count);
    this.memory.write(first * PAGE_SIZE, source, offset, count * PAGE_SIZE);
    for (let index = 0; index < count; index++) {
      this.index.insert(first + 1 + index, cacheId, firstPage + index);
      this.queues.add(first + 1 + index, dirty);
    }
    this.highestUsed = Math.max(this.highestUsed, first + count);
    this.peakPages = Math.max(this.peakPages, this.residentPages);
    return count;
  }

  /** A frame that is evicted to make room is about to be used again. Any other gives its memory back in time. */
  release(frame: number, isWanted: boolean): void {
    if (!isWanted) this.released.add(frame - 1, 1);
    this.queues.remove(frame);
    this.index.chains.remove(frame);
    this.frames.free(frame - 1, 1);
  }

  releaseAllFreeFrames(): void {
    this.frames.forEachFreeRun((first, count) => this.released.add(first, Math.min(count, this.highestUsed - first)));
  }

  /** Gives the memory of about `frameCount` released frames that are due back. Returns false if none were due. */
  giveBackFrames(frameCount: number): boolean {
    let left = frameCount;
    while (left > 0) {
      const run = this.released.takeDue(frameCount);
      if (!run) break;
      this.memory.release(run.first * PAGE_SIZE, run.count * PAGE_SIZE);
      left -= run.count + CALL_FRAMES;
    }
    return left < frameCount;
  }

  /** How many of the pages from the one in `frame` on are in consecutive frames, up to `limit`. */
  runLength(frame: number, limit: number): number {
    const cacheId = this.index.cacheOf(frame);
    const firstPage = this.index.pageOf(frame);
    let count = 1;
    for (; count < limit && frame + count <= this.lastFrame && this.isUsed(frame + count); count++) {
      if (this.index.cacheOf(frame + count) !== cacheId || this.index.pageOf(frame + count) !== firstPage + count)
        break;
    }
    return count;
  }

  /** Copies out of a frame, and on into the frames after it. */
  read(frame: number, inPageOffset: number, target: Buffer, targetOffset: number, byteCount: number): void {
    this.memory.read((frame - 1) * PAGE_SIZE + inPageOffset, target, targetOffset, byteCount);
  }

  write(frame: number, inPageOffset: number, source: Buffer, sourceOffset: number, byteCount: number): void {
    this.memory.write((frame - 1) * PAGE_SIZE + inPageOffset, source, sourceOffset, byteCount);
  }

  touch(frame: number, frameCount: number): void {
    for (let index = 0; index < frameCount; index++) this.queues.touch(frame + index, this.limitPages);
  }

  /** Moves a frame's page to the lowest free frame, by way of `bounce`. */
  moveDown(frame: number, bounce: Buffer): void {
    const target = this.frames.allocate(1) + 1;
    mustHold(target > 0 && target <= this.limitPages, () => `no free frame below the limit for frame ${frame}`);
    this.released.remove(target - 1, 1);
    this.highestUsed = Math.max(this.highestUsed, target);
    this.read(frame, 0, bounce, 0, PAGE_SIZE);
    this.write(target, 0, bounce, 0, PAGE_SIZE);
    this.index.chains.remove(frame);
    this.index.insert(target, this.index.cacheOf(frame), this.index.pageOf(frame));
    this.queues.replace(frame, target);
    this.frames.free(frame - 1, 1);
  }

  /** Makes `limitPages` the last frame. No frame above it may be in use. */
  fitToLimit(): void {
    const frames = this.frames.resized(this.limitPages);
    mustHold(frames.freeCount === this.freeFrames, () => 'a frame above the limit is still in use');
    this.frames = frames;
    this.released.remove(this.limitPages, Number.POSITIVE_INFINITY);
    this.keys.trimTo(this.limitPages);
    this.queues.records.trimTo(this.limitPages);
  }

  /** Gives some of the memory above the last frame back to the system. Returns false when there is none left. */
  releaseSpareMemory(): boolean {
    return this.memory.trimTowards(this.lastFrame);
  }

  verify(): void {
    this.frames.verify();
    this.released.forEachRun((first, end) => {
      mustHold(this.frames.isAllFree(first, end), () => 'the memory of a used frame is waiting to be given back');
    });
    this.index.chains.verify();
    this.queues.verify(this.residentPages);
    const used = this.lastFrame - this.frames.freeCount;
    mustHold(used === this.residentPages, () => `${used} frames are in use for ${this.residentPages} resident pages`);
    this.index.chains.forEach((frame) => {
      const found = this.index.find(this.index.cacheOf(frame), this.index.pageOf(frame));
      mustHold(found === frame && this.isUsed(frame), () => `frame ${frame} is not found by its own key`);
    });
  }
}
