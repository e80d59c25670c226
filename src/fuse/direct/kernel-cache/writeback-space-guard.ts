/**
 * Lets `write` report `ENOSPC` although the write-back cache takes writes without asking.
 *
 * The kernel refreshes invalid attributes at the start of a write, and fails the write if that request fails. So once
 * the room left is no more than the kernel might hold back, the attributes of files that are open for writing are kept
 * invalid, and each refresh is granted room for one write. When the grants add up to the free room, the kernel's pages
 * are fetched and counting starts again.
 *
 * The request does not say where the write goes. So the last grant is kept for files that may only be overwritten:
 * those that are not empty, and whose writes have taken no room since they were opened.
 *
 * Reads past the end and `SEEK_END` send the same request, but only for attributes that have timed out, not for those
 * that were invalidated (from Linux 5.16). So a time-out is used only where an invalidation cannot be.
 */
import { totalmem } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import { SwapfsError } from '../../../base/errors.js';
import type { DriverPort, InodeNumber, Job } from '../../../state/driver-port.js';
import type { Invalidations } from './invalidations.js';
import type { WriteBacks } from './write-backs.js';
import type { Writers } from './writers.js';

/** The kernel lets a mount dirty 1% of its dirty limit, which is a fifth of memory by default. This allows for half. */
const MARGIN_BYTES = totalmem() / 200 + (32 << 20);
/** A write of 1 MiB, with a partial page at each end. */
const GRANT_BYTES = (1 << 20) + (8 << 10);
/** A smaller mount would never be granted anything. */
const MIN_CAPACITY_BYTES = 4 << 20;
/** A thread that does not come back is taken to have finished its write after this long. */
const GRANT_MS = 500;
const RETRY_MS = 10;

export class WritebackSpaceGuard {
  private isTight = false;
  /** Grants whose pages may not have reached us. */
  private granted = 0;
  private readonly unflushed = new Set<InodeNumber>();
  /** By thread, the write that may still be copying. */
  private readonly lastGrants = new Map<number, { ino: InodeNumber; time: number }>();
  private readonly timedOut = new Set<InodeNumber>();
  /** The open files that have had a grant, and those whose writes have taken room. */
  private readonly written = new Set<InodeNumber>();
  private readonly growing = new Set<InodeNumber>();
  /** The write that is being served. */
  private storing: { ino: InodeNumber; freeBefore: number } | undefined;
  /** The most room that the copies under way can take. */
  private copyingBytes = 0;
  private queue: Promise<unknown> = Promise.resolve();
  private queued = 0;

  constructor(
    private readonly port: DriverPort,
    private readonly writers: Writers,
    private readonly invalidations: Invalidations,
    private readonly writeBacks: WriteBacks,
  ) {}

  /** Call before a write is stored. */
  noteStoring(ino: InodeNumber): void {
    if (this.writers.mayBeDirty(ino)) this.storing = { ino, freeBefore: this.port.freeBytes() };
  }

  /** Call after each request. */
  watchRoom(): void {
    const free = this.port.freeBytes();
    if (this.storing && free < this.storing.freeBefore) this.growing.add(this.storing.ino);
    this.storing = undefined;
    const wasTight = this.isTight;
    this.isTight = this.spareBytes < MARGIN_BYTES && this.port.capacityBytes() >= MIN_CAPACITY_BYTES;
    if (wasTight || !this.isTight) return;
    this.granted = Number.POSITIVE_INFINITY;
    for (const ino of this.writers.inodes()) {
      this.unflushed.add(ino);
      this.invalidations.attributes(ino);
    }
  }

  guards(ino: InodeNumber): boolean {
    return this.isTight && this.writers.mayBeDirty(ino);
  }

  /** Makes the file's next write ask. The kernel also discards the attributes in an answer that it is waiting for. */
  arm(ino: InodeNumber): void {
    if (this.guards(ino)) this.invalidations.attributes(ino);
  }

  /** For answers whose attributes the kernel never discards. Returns whether they must time out at once. */
  armByTimeOut(ino: InodeNumber): boolean {
    if (!this.guards(ino)) return false;
    this.timedOut.add(ino);
    return true;
  }

  /**
   * As `arm`, before the answer to a granted write. Attributes that had timed out are let through instead. New
   * attributes make that same write ask for the file's capabilities, and `arm` is called then.
   */
  armAfterGrant(ino: InodeNumber): void {
    if (!this.timedOut.delete(ino)) this.arm(ino);
  }

  /** Grants one write: at once, or else by the promise, which rejects with `ENOSPC`. */
  admit(ino: InodeNumber, thread: number): Promise<void> | undefined {
    this.noteIdle(thread);
    if (this.queued === 0 && this.tryGrant(ino, thread)) return undefined;
    this.queued++;
    const turn = this.queue.then(() => this.grantAfterFlush(ino, thread)).finally(() => this.queued--);
    this.queue = turn.catch(() => undefined);
    return turn;
  }

  /** How many bytes a copy may write without taking the room of writes that the kernel holds for other files. */
  roomForCopy(target: InodeNumber, to: number): number {
    const hasOtherWriter = this.writers.inodeCount > (this.writers.mayBeDirty(target) ? 1 : 0);
    if (!hasOtherWriter || this.port.capacityBytes() < MIN_CAPACITY_BYTES) return Number.POSITIVE_INFINITY;
    return this.spareBytes - MARGIN_BYTES - this.gapBefore(target, to);
  }

  /** Runs a copy, whose room is offered to no write or other copy meanwhile. */
  *whileCopying(target: InodeNumber, to: number, byteCount: number, copy: Job<number>): Job<number> {
    const takesRoom = this.port.fs.files.hasHole(target, to, byteCount);
    const roomBytes = takesRoom ? byteCount + this.gapBefore(target, to) : 0;
    this.copyingBytes += roomBytes;
    try {
      return yield* copy;
    } finally {
      this.copyingBytes -= roomBytes;
    }
  }

  /** The thread is in another call, so its last write has ended. */
  noteIdle(thread: number): void {
    this.lastGrants.delete(thread);
  }

  noteReleased(ino: InodeNumber): void {
    if (this.writers.mayBeDirty(ino)) return;
    for (const inodes of [this.timedOut, this.unflushed, this.written, this.growing]) inodes.delete(ino);
  }

  private get spareBytes(): number {
    return this.port.freeBytes() - this.copyingBytes;
  }

  /** A copy past the end also reserves what lies before it. */
  private gapBefore(target: InodeNumber, to: number): number {
    return this.port.overcommits ? 0 : Math.max(0, to - this.port.fs.files.sizeOf(target));
  }

  /** The room of one grant is kept back, for a write that starts while the gate is being armed. */
  private tryGrant(ino: InodeNumber, thread: number, mayTakeLast: boolean = false): boolean {
    if ((this.granted + (mayTakeLast ? 2 : 3)) * GRANT_BYTES > this.spareBytes) return false;
    this.granted++;
    this.written.add(ino);
    this.unflushed.add(ino);
    this.lastGrants.set(thread, { ino, time: performance.now() });
    return true;
  }

  private async grantAfterFlush(ino: InodeNumber, thread: number): Promise<void> {
    while (!this.tryGrant(ino, thread)) {
      await this.flush();
      if (this.tryGrant(ino, thread, !this.growing.has(ino) && this.port.fs.files.sizeOf(ino) > 0)) return;
      if (this.granted === 0 && this.copyingBytes === 0)
        throw new SwapfsError('ENOSPC', 'the write-back cache needs 3M free for each write');
      await delay(RETRY_MS);
    }
  }

  private async flush(): Promise<void> {
    const inodes = [...this.unflushed];
    this.unflushed.clear();
    for (const [thread, { ino, time }] of this.lastGrants) {
      if (performance.now() - time > GRANT_MS) this.lastGrants.delete(thread);
      else this.unflushed.add(ino);
    }
    const stillCopying = this.lastGrants.size;
    for (const ino of inodes) {
      if (!this.writers.mayBeDirty(ino)) continue;
      // Without overcommit only growth takes room. A file that may be only mapped keeps its pages.
      const mayFillHoles = this.port.overcommits && (this.written.has(ino) || !this.writers.mayBeMapped(ino));
      if (mayFillHoles) await this.writeBacks.flushFromFirstHole(ino);
      else await this.writeBacks.flushAppended(ino);
    }
    this.granted = stillCopying;
  }
}
