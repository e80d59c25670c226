import type { SlotAddress, SlotRun } from '../base/units.js';

/** Two readers can be followed at once. */
const WINDOWS = 2;
/** A read this many slots from a window still belongs to it. */
const SLACK_SLOTS = 64;
const FIRST_SLOTS = 32;
const MAX_SLOTS = 512;

interface Window {
  first: SlotAddress;
  /** The disk has been asked for the slots before this one. */
  end: SlotAddress;
  /** Of the last piece that was asked for. */
  slotCount: number;
}

/**
 * Reads ahead in the order of slots, once a cold read is followed by a read near it. That serves small files that are
 * read in the order that they were written, and jobs that pass over all of swap. Long files are read ahead by their pages.
 */
export class SlotReadAhead {
  /** Newest first. */
  private readonly windows: Window[] = [];

  /** Notes a read, and returns the slots to fetch now, if any. */
  note(firstSlot: SlotAddress, slotCount: number, isCold: boolean): SlotRun | undefined {
    const readEnd = firstSlot + slotCount;
    const window = this.windows.find(
      ({ first, end }) => readEnd > first - SLACK_SLOTS && firstSlot < end + SLACK_SLOTS,
    );
    if (!window) {
      if (isCold && this.windows.unshift({ first: firstSlot, end: readEnd, slotCount: 0 }) > WINDOWS)
        this.windows.pop();
      return undefined;
    }
    // The cold read itself is made again once its slots have come.
    if (firstSlot <= window.first || readEnd < window.end - window.slotCount) return undefined;
    window.first = firstSlot;
    window.slotCount = Math.min(MAX_SLOTS, Math.max(FIRST_SLOTS, 2 * window.slotCount));
    const run = { firstSlot: Math.max(window.end, readEnd), slotCount: window.slotCount };
    window.end = run.firstSlot + run.slotCount;
    return run;
  }
}
