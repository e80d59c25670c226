import { constants } from 'node:os';
import { performance } from 'node:perf_hooks';
import { PAGE_SIZE } from '../../base/units.js';
import type { Addon } from '../../host/addon.js';
import { transferBuffer } from '../../host/transfer-buffer.js';
import { SPIN_MICROS } from './polling.js';
import type { Session } from './session.js';
import { MAX_TRANSFER_BYTES } from './wire/protocol.js';
import { Request } from './wire/request.js';
import { InHeader, WriteIn } from './wire/structures.js';

/** Under full load, background work and waiting requests get a turn this often. */
const SLICE_MS = 1;
/** A turn of the event loop costs as much as two small requests, and timers and signals can wait longer. */
const LONG_SLICE_MS = 8;
/** After this many polls in a row that found nothing, polling stops until requests come close together again. */
const MAX_MISSES = 4;
/** `ECONNABORTED` comes when the unmount happens while a request is being read. */
const NORMAL_ENDS = [constants.errno.ENODEV, constants.errno.ECONNABORTED];

/** Reads requests from the device and serves them, on the event loop's own thread. */
export class DeviceLoop {
  private readonly request = new Request(
    transferBuffer(MAX_TRANSFER_BYTES + PAGE_SIZE, InHeader.BYTES + WriteIn.BYTES),
  );
  private watcher: object | undefined;
  private nextSlice: NodeJS.Immediate | undefined;
  private misses = 0;
  private drainedAt = 0;

  /** `onGone` is called when the kernel has ended the connection. */
  constructor(
    private readonly addon: Addon,
    private readonly descriptor: number,
    private readonly session: Session,
    private readonly onGone: () => void,
  ) {
    this.watcher = addon.watch(descriptor, this.serveSlice);
  }

  stop(): void {
    if (this.watcher) this.addon.unwatch(this.watcher);
    this.watcher = undefined;
    clearImmediate(this.nextSlice);
  }

  private readonly serveSlice = (): void => {
    clearImmediate(this.nextSlice);
    const { session } = this;
    const start = performance.now();
    if (start - this.drainedAt < SPIN_MICROS / 1000) this.misses = 0;
    try {
      this.serveFrom(start);
    } catch (error) {
      session.port.log.bug('the work between requests', error);
    }
    session.gathered.store();
    session.port.wake();
    if (session.cold.isPolling || session.isWaitingForForgets) this.planSlice();
  };

  /** Schedules a run of the loop, even if no request comes. */
  planSlice(): void {
    clearImmediate(this.nextSlice);
    this.nextSlice = this.watcher && setImmediate(this.serveSlice);
  }

  private serveFrom(start: number): void {
    const { request, session } = this;
    let maySpin = false;
    do {
      const hasIdleWork = session.isWaitingForForgets || session.cold.isPolling;
      const spins = maySpin && !hasIdleWork && this.misses < MAX_MISSES;
      const length = this.addon.readSpinning(this.descriptor, request.buffer, spins ? SPIN_MICROS : 0);
      if (length < 0) {
        this.end(-length);
        return;
      }
      if (length === 0 && !hasIdleWork) {
        if (spins) this.misses++;
        this.drainedAt = spins ? 0 : performance.now();
        return;
      }
      if (spins) this.misses = 0;
      const waitingBefore = session.waitingCount;
      if (length > 0 && request.decode(length)) session.serve(request);
      else if (session.isWaitingForForgets) session.retryAfterForgets();
      if (session.cold.isPolling) session.cold.poll();
      // The client needs a few microseconds to wake and ask again, which is time enough to free some frames.
      if (!session.gathered.isHolding) session.port.evictBetweenRequests();
      // A client whose answer waits for the event loop will not ask again before that has run.
      maySpin = session.waitingCount <= waitingBefore;
    } while (session.isWaitingForForgets || !this.isSliceOver(start));
  }

  private isSliceOver(start: number): boolean {
    const elapsed = performance.now() - start;
    if (elapsed < SLICE_MS) return false;
    const { session } = this;
    if (session.waitingCount > 0) return true;
    // A pause would cut the gathered writes short of a whole block.
    if (session.gathered.isHolding) return elapsed >= 2 * LONG_SLICE_MS;
    return elapsed >= LONG_SLICE_MS || session.port.hasBackgroundWork();
  }

  private end(errno: number): void {
    if (!NORMAL_ENDS.includes(errno)) this.session.port.log.write(`reading /dev/fuse failed with errno ${errno}`);
    this.stop();
    this.onGone();
  }
}
