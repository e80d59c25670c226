/**
 * The order in which frames are evicted: four queues, oldest first.
 *
 *                 clean            dirty
 *   inactive   [old ... new]   [old ... new]     every page starts here, and victims come from here
 *   active     [old ... new]   [old ... new]     pages used twice more while resident; at most 3/4 of the pool
 *
 * A sequential pass uses each page once, so it only ever displaces inactive pages. Clean and dirty frames are apart so
 * that a clean one is found at once when nothing can be written.
 */
import { mustHold } from '../base/errors.js';
import { NONE, RecordTable } from '../base/record-table.js';

const OLDER = 0;
const NEWER = 1;
const FLAGS = 2;
const LAST_USE = 3;

// The two low flags are the queue's number.
const DIRTY = 1;
const ACTIVE = 2;
const QUEUE_MASK = DIRTY | ACTIVE;
const REFERENCED = 4;

const ACTIVE_SHARE = 3 / 4;

export class FrameQueues {
  readonly records = new RecordTable(4);
  private readonly oldest = new Int32Array(4);
  private readonly newest = new Int32Array(4);
  private readonly lengths = new Int32Array(4);
  private clock = 0;

  get dirtyCount(): number {
    return this.lengths[DIRTY] + this.lengths[DIRTY | ACTIVE];
  }

  get activeCount(): number {
    return this.lengths[ACTIVE] + this.lengths[DIRTY | ACTIVE];
  }

  isDirty(frame: number): boolean {
    return (this.records.get(frame, FLAGS) & DIRTY) !== 0;
  }

  isActive(frame: number): boolean {
    return (this.records.get(frame, FLAGS) & ACTIVE) !== 0;
  }

  add(frame: number, dirty: boolean): void {
    this.records.extendTo(frame);
    this.records.set(frame, LAST_USE, this.tick());
    this.link(frame, dirty ? DIRTY : 0, false);
  }

  remove(frame: number): void {
    const queue = this.records.get(frame, FLAGS) & QUEUE_MASK;
    const older = this.records.get(frame, OLDER);
    const newer = this.records.get(frame, NEWER);
    if (older === NONE) this.oldest[queue] = newer;
    else this.records.set(older, NEWER, newer);
    if (newer === NONE) this.newest[queue] = older;
    else this.records.set(newer, OLDER, older);
    this.lengths[queue]--;
  }

  /** Puts `target` in the queue of `frame`, which leaves it. */
  replace(frame: number, target: number): void {
    this.records.extendTo(target);
    this.records.set(target, LAST_USE, this.records.get(frame, LAST_USE));
    this.remove(frame);
    this.link(target, this.records.get(frame, FLAGS), false);
  }

  /** Notes a use. Uses of one frame with no other between them, such as small reads of a page, count as one. */
  touch(frame: number, limitPages: number): void {
    if (this.records.get(frame, LAST_USE) === this.clock) return;
    const flags = this.records.get(frame, FLAGS);
    this.records.set(frame, LAST_USE, this.tick());
    this.move(frame, flags | (flags & REFERENCED ? ACTIVE : REFERENCED), false);
    if (this.activeCount > limitPages * ACTIVE_SHARE) {
      const demoted = this.older(this.oldest[ACTIVE], this.oldest[ACTIVE | DIRTY]);
      this.records.set(demoted, LAST_USE, this.clock - 1);
      this.move(demoted, this.records.get(demoted, FLAGS) & DIRTY, false);
    }
  }

  /** With `goesFirst`, the frame is the first of its new queue to be evicted. */
  setDirty(frame: number, dirty: boolean, goesFirst: boolean): void {
    this.move(frame, (this.records.get(frame, FLAGS) & ~DIRTY) | (dirty ? DIRTY : 0), goesFirst);
  }

  /** The least recently used inactive frame, else active frame, else `NONE`. */
  victim(): number {
    return (
      this.older(this.oldest[0], this.oldest[DIRTY]) || this.older(this.oldest[ACTIVE], this.oldest[ACTIVE | DIRTY])
    );
  }

  cleanVictim(): number {
    return this.oldest[0] || this.oldest[ACTIVE];
  }

  /** The clean frame that will stay longest, and so has the least use for its slot. */
  lastCleanVictim(): number {
    return this.newest[ACTIVE] || this.newest[0];
  }

  verify(residentPages: number): void {
    let total = 0;
    for (let queue = 0; queue < 4; queue++) {
      let length = 0;
      let last = NONE;
      for (let frame = this.oldest[queue]; frame !== NONE; frame = this.records.get(frame, NEWER)) {
        const linked = this.records.get(frame, OLDER) === last && ++length <= residentPages;
        mustHold(
          linked && (this.records.get(frame, FLAGS) & QUEUE_MASK) === queue,
          () => `frame ${frame} is in the wrong queue`,
        );
        last = frame;
      }
      mustHold(length === this.lengths[queue] && last === this.newest[queue], () => `frame queue ${queue} is broken`);
      total += length;
    }
    mustHold(total === residentPages, () => `${total} frames are queued and ${residentPages} are resident`);
  }

  private tick(): number {
    this.clock = (this.clock + 1) | 0;
    return this.clock;
  }

  private older(left: number, right: number): number {
    if (left === NONE || right === NONE) return left || right;
    return ((this.records.get(left, LAST_USE) - this.records.get(right, LAST_USE)) | 0) <= 0 ? left : right;
  }

  private move(frame: number, flags: number, goesFirst: boolean): void {
    this.remove(frame);
    this.link(frame, flags, goesFirst);
  }

  private link(frame: number, flags: number, goesFirst: boolean): void {
    const queue = flags & QUEUE_MASK;
    const near = goesFirst ? this.oldest : this.newest;
    const far = goesFirst ? this.newest : this.oldest;
    const outward = goesFirst ? OLDER : NEWER;
    this.records.set(frame, FLAGS, flags);
    this.records.set(frame, outward, NONE);
    this.records.set(frame, OLDER + NEWER - outward, near[queue]);
    if (near[queue] === NONE) far[queue] = frame;
    else this.records.set(near[queue], outward, frame);
    near[queue] = frame;
    this.lengths[queue]++;
  }
}
