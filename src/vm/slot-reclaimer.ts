import { NONE } from '../base/record-table.js';
import type { Job } from './job.js';
import type { Paging } from './paging.js';

/** Once slots are low, they are reclaimed until this share is free. */
const RECLAIM_UNTIL_SHARE = 1 / 8;
const STEP_PAGES = 256;

/** When slots run low, frees those of resident pages, which turn dirty. */
export class SlotReclaimer {
  reclaimedSlots = 0;
  private isReclaiming = false;

  constructor(private readonly paging: Paging) {}

  get hasWork(): boolean {
    const { pool, io } = this.paging;
    this.isReclaiming =
      pool.queues.lastCleanVictim() !== NONE &&
      (this.isReclaiming ? io.space.freeSlots < io.space.capacitySlots * RECLAIM_UNTIL_SHARE : this.paging.slotsAreLow);
    return this.isReclaiming;
  }

  /** Returns false if it reclaimed nothing. */
  step(): boolean {
    let count = 0;
    while (count < STEP_PAGES && this.hasWork && this.reclaimOne()) count++;
    return count > 0;
  }

  *finishQueued(): Job {
    for (let left = this.paging.pool.residentPages; left > 0 && this.step(); left -= STEP_PAGES) yield;
  }

  /** Frees the slot of every resident page. Returns how many. */
  *reclaimAll(): Job<number> {
    let reclaimed = 0;
    for (let left = this.paging.pool.residentPages; left > 0; left -= STEP_PAGES) {
      for (let count = 0; count < STEP_PAGES && this.reclaimOne(); count++) reclaimed++;
      yield;
    }
    return reclaimed;
  }

  private reclaimOne(): boolean {
    const frame = this.paging.pool.queues.lastCleanVictim();
    if (frame === NONE) return false;
    this.paging.makeDirty(frame);
    this.reclaimedSlots++;
    return true;
  }
}
