/**
 * Lets `write` report `ENOSPC` although the write-back cache accepts writes without asking.
 *
 * Headroom is kept for the dirty pages that the kernel may hold. The kernel refreshes invalid attributes at the start of
 * a write, and fails the write if that `GETATTR` fails. So once only the headroom is free, the attributes of files that
 * are open for writing are kept invalid, and that request is refused.
 *
 * The request does not say where the write goes. A file that is not empty, and has not grown since it was opened, is
 * probably being overwritten, and is refused only once half of the headroom is gone.
 */
import { totalmem } from 'node:os';
import { SwapfsError } from '../../base/errors.js';
import { formatBytes } from '../../base/size.js';
import type { DriverPort, InodeNumber, Job } from '../../state/driver-port.js';
import type { Writers } from '../writers.js';

/** A mount may dirty 1% of the kernel's dirty limit, which is a fifth of memory by default. This is over twice that. */
const MAX_HEADROOM_BYTES = totalmem() / 200 + (32 << 20);
const MAX_HEADROOM_SHARE = 1 / 4;
/** A smaller mount cannot spare the headroom, and writes through. One that is shrunk later keeps less headroom. */
export const MIN_WRITEBACK_CAPACITY_BYTES = MAX_HEADROOM_BYTES / MAX_HEADROOM_SHARE;

const Refused = { NO_FILES: 0, GROWING_FILES: 1, ALL_FILES: 2 } as const;

export class WritebackSpaceGuard {
  private refused: number = Refused.NO_FILES;
  /** The most room that the copies under way can take. */
  private copyingBytes = 0;
  /** The write that is being served. */
  private writing: { ino: InodeNumber; freeBefore: number } | undefined;

  constructor(
    private readonly port: DriverPort,
    private readonly writers: Writers,
    private readonly invalidateAttributes: (ino: InodeNumber) => void,
  ) {}

  get headroomBytes(): number {
    return Math.min(MAX_HEADROOM_BYTES, this.port.capacityBytes() * MAX_HEADROOM_SHARE);
  }

  /** Call after each request. */
  update(): void {
    this.noteGrowth();
    const before = this.refused;
    this.refused = this.refusedNow();
    if (this.refused > before) for (const ino of this.writers.inodes()) this.forceGetattr(ino);
  }

  /** Call before a write is stored. */
  noteWrite(ino: InodeNumber): void {
    this.writing = { ino, freeBefore: this.port.freeBytes() };
  }

  refuses(ino: InodeNumber): boolean {
    const file = this.refused === Refused.NO_FILES ? undefined : this.writers.get(ino);
    if (!file) return false;
    return this.refused === Refused.ALL_FILES || file.hasGrown || this.port.fs.files.sizeOf(ino) === 0;
  }

  /** Call for the `GETATTR` that starts a write. */
  requireRoom(ino: InodeNumber): void {
    this.update();
    if (this.refuses(ino)) throw this.noRoom();
  }

  /**
   * Invalidates the attributes of a file whose writes are refused, which forces a `GETATTR` before the next one. The
   * kernel also discards the attributes in the answer to a lookup or `stat` that it is waiting for.
   */
  forceGetattr(ino: InodeNumber): void {
    if (this.refuses(ino)) this.invalidateAttributes(ino);
  }

  /** Runs a copy, whose room counts as taken meanwhile. One that could reach the headroom is left to the kernel's writes. */
  *guardCopy(target: InodeNumber, to: number, byteCount: number, copy: Job<number>): Job<number> {
    const roomBytes = this.roomNeeded(target, to, byteCount);
    const availableBytes = Math.max(0, this.spareBytes - this.headroomBytes);
    // A write that far past the end would be accepted, and then lost.
    if (roomBytes - byteCount > availableBytes) throw this.noRoom();
    if (roomBytes > availableBytes) throw new SwapfsError('EOPNOTSUPP');
    this.copyingBytes += roomBytes;
    try {
      return yield* copy;
    } finally {
      this.copyingBytes -= roomBytes;
    }
  }

  private get spareBytes(): number {
    return this.port.freeBytes() - this.copyingBytes;
  }

  private noRoom(): SwapfsError {
    return new SwapfsError('ENOSPC', `the last ${formatBytes(this.headroomBytes)} are kept for the write-back cache`);
  }

  private noteGrowth(): void {
    const { writing } = this;
    this.writing = undefined;
    const file = writing && this.writers.get(writing.ino);
    if (!writing || !file || file.hasGrown || this.port.freeBytes() >= writing.freeBefore) return;
    file.hasGrown = true;
    this.forceGetattr(writing.ino);
  }

  private refusedNow(): number {
    const { spareBytes, headroomBytes } = this;
    if (spareBytes >= headroomBytes) return Refused.NO_FILES;
    return spareBytes >= headroomBytes / 2 ? Refused.GROWING_FILES : Refused.ALL_FILES;
  }

  /** The most room that writing the range can take. Without overcommit, all up to the size is reserved already. */
  private roomNeeded(ino: InodeNumber, byteOffset: number, byteCount: number): number {
    const { files } = this.port.fs;
    if (this.port.overcommits) return files.hasHole(ino, byteOffset, byteCount) ? byteCount : 0;
    return Math.max(0, byteOffset + byteCount - files.sizeOf(ino));
  }
}
