/**
 * The clock that the kernel stamps files with, so that ours are in order with files on other filesystems.
 *
 * No ordinary clock matches it. The kernel uses the time of its last tick, which is milliseconds behind the real time.
 * From Linux 6.13 it sometimes uses the real time, and never an earlier time after that. Programs cannot query that
 * lower bound, so we touch a file in memory and read its timestamp back.
 */
import { performance } from 'node:perf_hooks';
import type { ClockCalls } from './addon-calls/clock.js';

/** A reading is reused for this long, so that its two system calls cost a stream of small writes only a few percent. */
const RECENT_MILLISECONDS = 0.1;

interface Reading {
  readonly seconds: number;
  readonly nanoseconds: number;
}

export class FileClock {
  private readonly result = new Float64Array(2);
  private last: Reading = { seconds: 0, nanoseconds: 0 };
  private readAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly calls: ClockCalls,
    private readonly descriptor: number,
  ) {}

  next(): Reading {
    if (this.calls.readFileClock(this.descriptor, this.result) < 0) {
      const now = Date.now();
      this.result.set([Math.floor(now / 1000), (now % 1000) * 1e6]);
    }
    this.last = { seconds: this.result[0], nanoseconds: this.result[1] };
    this.readAt = performance.now();
    return this.last;
  }

  recent(): Reading {
    return performance.now() - this.readAt < RECENT_MILLISECONDS ? this.last : this.next();
  }
}

let shared: FileClock | undefined;

/** The process's one clock. There is none without the addon, or where a sandbox forbids `memfd_create`. */
export function fileClock(calls: ClockCalls | undefined): FileClock | undefined {
  if (shared || !calls) return shared;
  const descriptor = calls.openFileClock();
  if (descriptor >= 0) shared = new FileClock(calls, descriptor);
  return shared;
}
