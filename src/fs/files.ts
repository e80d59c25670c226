import { COLD_READ, SwapfsError } from '../base/errors.js';
import { PAGE_SIZE, pageOf, pagesFor } from '../base/units.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import { copyRange } from '../vm/copy.js';
import type { Job } from '../vm/job.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';
import type { InodeNumber } from './inode-table.js';
import type { InodeTimes } from './inode-times.js';
import type { Inodes } from './inodes.js';
import { S_IFDIR } from './mode.js';

export const FALLOC_KEEP_SIZE = 0x01;
export const FALLOC_PUNCH_HOLE = 0x02;
export const FALLOC_ZERO_RANGE = 0x10;

/** The contents of regular files: their caches, with the times and privileges that a change affects. */
export class Files {
  /** Called after each `release`. The inode may be gone by then. */
  onRelease: ((ino: InodeNumber) => void) | undefined;

  constructor(
    private readonly vm: VirtualMemory,
    private readonly inodes: Inodes,
    private readonly times: InodeTimes,
  ) {}

  cacheOf(ino: InodeNumber): AnonymousCache {
    const cache = this.vm.cache(ino);
    if (!cache) throw new SwapfsError(this.inodes.typeOf(ino) === S_IFDIR ? 'EISDIR' : 'EINVAL');
    return cache;
  }

  open(ino: InodeNumber): void {
    this.cacheOf(ino);
    this.inodes.addOpens(ino, 1);
  }

  /** A descriptor was closed. */
  flush(ino: InodeNumber): void {
    this.vm.noteClosed(this.cacheOf(ino));
  }

  /** The last descriptor of one `open` was closed. */
  release(ino: InodeNumber): void {
    this.flush(ino);
    this.inodes.addOpens(ino, -1);
    this.onRelease?.(ino);
  }

  sync(ino: InodeNumber): Job {
    return this.vm.sync(this.cacheOf(ino));
  }

  read(ino: InodeNumber, target: Buffer, byteOffset: number): number {
    const count = this.cacheOf(ino).read(target, byteOffset);
    this.times.noteAccessed(ino);
    return count;
  }

  /** As `read`, but leaves the access time alone. `onFilled` gets the count as early as possible. */
  fill(ino: InodeNumber, target: Buffer, byteOffset: number, onFilled: (byteCount: number) => void): number {
    return this.cacheOf(ino).read(target, byteOffset, onFilled);
  }

  write(ino: InodeNumber, source: Buffer, byteOffset: number): number {
    const count = this.store(ino, source, byteOffset);
    this.noteWritten(ino);
    return count;
  }

  /** The bytes of a write alone. The caller must also call `noteWritten` or `noteWrittenBack`. */
  store(ino: InodeNumber, source: Buffer, byteOffset: number): number {
    return this.cacheOf(ino).write(source, byteOffset);
  }

  noteWritten(ino: InodeNumber): void {
    this.times.noteWritten(ino);
    this.inodes.permissions.dropCapabilities(ino);
  }

  /** For pages that the kernel had cached. The write itself was earlier, and privileges were dealt with then. */
  noteWrittenBack(ino: InodeNumber): void {
    this.times.noteWritten(ino);
  }

  /** Whether that write cannot fail, so that it may be acknowledged before it is stored. */
  isSureToTake(ino: InodeNumber, byteOffset: number, byteCount: number): boolean {
    return this.cacheOf(ino).isSureToTake(byteOffset, byteCount);
  }

  /**
   * Stores bytes whose writer was already told that they are written. Each page that cannot be stored is marked as lost,
   * so that it reads as `EIO`, and an error is thrown. After a `COLD_READ` it must be called again.
   */
  storeAccepted(ino: InodeNumber, source: Buffer, byteOffset: number): void {
    const cache = this.cacheOf(ino);
    const lost: { start: number; end: number; error: unknown }[] = [];
    for (let done = 0; done < source.length; ) {
      const start = byteOffset + done;
      try {
        done += cache.write(source.subarray(done), start);
      } catch (error) {
        if (error === COLD_READ) throw error;
        // A later page may still fit, if it replaces one that is held. After a bug, nothing more is tried.
        const nextPage = (pageOf(start) + 1) * PAGE_SIZE - byteOffset;
        done = error instanceof SwapfsError ? Math.min(nextPage, source.length) : source.length;
        const last = lost.at(-1);
        if (last?.end === start && error instanceof SwapfsError) last.end = byteOffset + done;
        else lost.push({ start, end: byteOffset + done, error });
      }
    }
    for (const { start, end } of lost) cache.markLost(start, end - start);
    if (lost.length > 0) throw (lost.find(({ error }) => !(error instanceof SwapfsError)) ?? lost[0]).error;
  }

  /** Throws `ENOSPC` unless there is room to write the whole range. */
  requireRoom(ino: InodeNumber, byteOffset: number, byteCount: number): void {
    this.cacheOf(ino).requireRoom(byteOffset, byteCount);
  }

  /** As copy_file_range(2). */
  *copy(source: InodeNumber, from: number, target: InodeNumber, to: number, byteCount: number): Job<number> {
    const count = yield* copyRange(
      this.vm,
      { cache: this.cacheOf(source), byteOffset: from },
      { cache: this.cacheOf(target), byteOffset: to },
      byteCount,
    );
    if (this.inodes.exists(source)) this.times.noteAccessed(source);
    if (count > 0 && this.inodes.exists(target)) this.noteModified(target);
    return count;
  }

  /** After a cold read: resolves once the range can be read without waiting. */
  fetch(ino: InodeNumber, byteOffset: number, byteCount: number): Promise<void> {
    return this.cacheOf(ino).fetch(byteOffset, byteCount);
  }

  /** As `fetch`, if the range needs one short read. Returns a test of whether that is done. */
  startShortFetch(ino: InodeNumber, byteOffset: number, byteCount: number): (() => boolean) | undefined {
    return this.cacheOf(ino).startShortFetch(byteOffset, byteCount);
  }

  sizeOf(ino: InodeNumber): number {
    return this.cacheOf(ino).size;
  }

  seekData(ino: InodeNumber, byteOffset: number): number | undefined {
    return this.cacheOf(ino).seekData(byteOffset);
  }

  seekHole(ino: InodeNumber, byteOffset: number): number | undefined {
    return this.cacheOf(ino).seekHole(byteOffset);
  }

  /** Whether the range touches a page that holds nothing, before or past the size. */
  hasHole(ino: InodeNumber, byteOffset: number, byteCount: number): boolean {
    const end = pagesFor(byteOffset + byteCount);
    return this.cacheOf(ino).held.nextAbsent(pageOf(byteOffset), end) < end;
  }

  /** Does the bulk of a `truncate`, which must follow. */
  shrinkInSteps(ino: InodeNumber, size: number): Job {
    return this.cacheOf(ino).shrinkInSteps(size);
  }

  /** Does the bulk of punching a hole. `allocate` must follow. */
  punchInSteps(ino: InodeNumber, byteOffset: number, byteCount: number): Job {
    return this.cacheOf(ino).punchInSteps(byteOffset, byteCount);
  }

  truncate(ino: InodeNumber, size: number): void {
    this.cacheOf(ino).resize(size);
    this.noteModified(ino);
  }

  /** `mode` is that of fallocate(2). */
  allocate(ino: InodeNumber, mode: number, byteOffset: number, byteCount: number): void {
    const cache = this.cacheOf(ino);
    const keepSize = (mode & FALLOC_KEEP_SIZE) !== 0;
    const action = mode & ~FALLOC_KEEP_SIZE;
    if (byteCount <= 0) throw new SwapfsError('EINVAL');
    if (action === FALLOC_PUNCH_HOLE && keepSize) {
      cache.punchHole(byteOffset, byteCount);
    } else if (action === 0 || action === FALLOC_ZERO_RANGE) {
      cache.allocate(byteOffset, byteCount, keepSize, action === FALLOC_ZERO_RANGE);
    } else {
      throw new SwapfsError('EOPNOTSUPP');
    }
    this.noteModified(ino);
  }

  /** Whether freeing the file's pages at once could hold up other requests. */
  isLarge(ino: InodeNumber): boolean {
    return (this.vm.cache(ino)?.held.size ?? 0) > this.vm.stepPages;
  }

  private noteModified(ino: InodeNumber): void {
    this.times.noteModified(ino);
    this.inodes.permissions.dropCapabilities(ino);
  }
}
