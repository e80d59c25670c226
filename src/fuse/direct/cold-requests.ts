import { performance } from 'node:perf_hooks';
import { COLD_READ } from '../../base/errors.js';
import type { DriverPort } from '../../state/driver-port.js';
import { SPIN_MICROS } from './polling.js';
import type { Request } from './wire/request.js';

/** Each waiting request holds a copy of itself. Past this many, reads wait for the disk instead. */
const MAX_WAITING = 64;
/** Every round of polling costs a system call for each request, and a copy of what has arrived. */
const MAX_POLLED = 8;

/** The part of a session that lets a request wait. */
interface Dispatcher {
  readonly waitingCount: number;
  serve(request: Request): void;
  resume(request: Request): void;
  answerAsync(request: Request, work: () => Promise<void>, answer: (request: Request) => void): void;
}

interface Polled {
  readonly request: Request;
  readonly hasArrived: () => boolean;
  readonly deadline: number;
}

/**
 * Cold requests are reads and writes that need slots from the disk. They wait while others are served, and are then run again.
 *
 * A fast disk delivers a few pages sooner than a trip to another thread and back, so a small read is polled for first.
 */
export class ColdRequests {
  private polled: Polled[] = [];

  constructor(
    private readonly port: DriverPort,
    private readonly session: Dispatcher,
  ) {}

  /** While this holds, `poll` must be called again and again. */
  get isPolling(): boolean {
    return this.polled.length > 0;
  }

  /** Runs a read or write and returns its count, or nothing if the request has to wait. */
  attempt(request: Request, byteOffset: number, byteCount: number, transfer: () => number): number | undefined {
    if (request.hasWaitedForDisk || this.session.waitingCount >= MAX_WAITING) return transfer();
    const count = this.port.withoutWaiting(transfer);
    if (count !== COLD_READ) return count;
    this.waitForDisk(request, byteOffset, byteCount);
    return undefined;
  }

  poll(): void {
    const now = performance.now();
    const { polled } = this;
    this.polled = [];
    for (const entry of polled) {
      if (now >= entry.deadline || entry.hasArrived()) this.session.serve(entry.request);
      else this.polled.push(entry);
    }
  }

  private waitForDisk(request: Request, byteOffset: number, byteCount: number): void {
    const { session } = this;
    const { files } = this.port.fs;
    const { ino } = request;
    const mayPoll = SPIN_MICROS > 0 && !request.hasPolledDisk && this.polled.length < MAX_POLLED;
    const hasArrived = mayPoll ? files.startShortFetch(ino, byteOffset, byteCount) : undefined;
    if (hasArrived) {
      this.polled.push({
        request: Object.assign(request.copy(), { hasPolledDisk: true }),
        hasArrived,
        deadline: performance.now() + SPIN_MICROS / 1000,
      });
      return;
    }
    session.answerAsync(
      request,
      () => files.fetch(ino, byteOffset, byteCount),
      (copy) => session.resume(Object.assign(copy, { hasWaitedForDisk: true })),
    );
  }
}
