import { fstatSync, ftruncateSync, readSync, writeSync } from 'node:fs';
import { type FileHandle, stat, unlink } from 'node:fs/promises';
import { constants } from 'node:os';
import { reasonOf, SwapfsError, withContext } from '../base/errors.js';
import { MAX_RUN_SLOTS, PAGE_SIZE } from '../base/units.js';
import { addon } from '../host/addon.js';
import { RangeAction } from '../host/addon-calls/storage.js';
import { encodeSignature, type Signature, signatureOffset } from './signature.js';
import type { ByteRange, DiskWork, SwapStorage } from './swap-storage.js';

const RUN_BYTES = MAX_RUN_SLOTS * PAGE_SIZE;
export const SECTOR_BYTES = 512;
/** Hints are dropped while this many calls are under way. */
const MAX_HINTS = 32;
/** Warming reads only for the effect on the kernel's cache, so all such reads share one target. */
const discarded = Buffer.allocUnsafeSlow(RUN_BYTES);

/** Whether the result of `Addon.readCached` says that some of the range is still on the disk. */
function mustWait(result: number, target: Buffer): boolean {
  return result === -constants.errno.EAGAIN || (result >= 0 && result < target.length);
}

export interface DiskLayout {
  readonly path: string;
  readonly type: 'file' | 'partition';
  readonly slotCount: number;
  /** The size of the file or device while it is in use. */
  readonly byteCount: number;
  readonly signature: Signature;
  readonly isInRam: boolean;
  /** Whether every slot had its disk blocks when the file was taken. It keeps them. */
  readonly isPreallocated: boolean;
  readonly discards: boolean;
}

/** A file or block device that `openSwapStorage` has vetted, locked and signed. */
export class DiskStorage implements SwapStorage {
  readonly path: string;
  readonly type: 'file' | 'partition';
  readonly isInRam: boolean;
  canPunch: boolean;
  private isReleased = false;
  private hasMetColdRead = false;
  private canSkipWaiting = true;
  /** The descriptor must stay open until these have ended. */
  private readonly underWay = new Set<Promise<void>>();
  /** Everything that may hold our data lies below this offset. */
  private writtenEnd: number;

  constructor(
    private readonly handle: FileHandle,
    private layout: DiskLayout,
    holdsOldData: boolean,
  ) {
    this.path = layout.path;
    this.type = layout.type;
    this.isInRam = layout.isInRam;
    this.canPunch = layout.discards && addon !== undefined;
    this.writtenEnd = holdsOldData ? signatureOffset(layout.byteCount) : 0;
  }

  get slotCount(): number {
    return this.layout.slotCount;
  }

  diskBytes(): number {
    if (this.type === 'partition') return this.writtenEnd;
    try {
      return fstatSync(this.handle.fd).blocks * SECTOR_BYTES;
    } catch {
      // `tampering` reports it.
      return 0;
    }
  }

  read(target: Buffer, byteOffset: number): void {
    for (let done = 0; done < target.length; ) {
      const count = readSync(this.handle.fd, target, done, target.length - done, byteOffset + done);
      if (count === 0) throw new SwapfsError('EIO', 'the file ends early');
      done += count;
    }
  }

  readCached(target: Buffer, byteOffset: number): boolean {
    if (addon && this.canSkipWaiting) {
      const result = addon.readCached(this.handle.fd, target, byteOffset);
      if (result === target.length) return true;
      if (mustWait(result, target)) {
        // Cold reads can be seen here, so the caller reads ahead. The kernel would not know which slots belong together.
        if (!this.hasMetColdRead) addon.stopReadAhead(this.handle.fd);
        this.hasMetColdRead = true;
        return false;
      }
      if (result === -constants.errno.EOPNOTSUPP) this.canSkipWaiting = false;
    }
    this.read(target, byteOffset);
    return true;
  }

  async warm(byteOffset: number, byteCount: number): Promise<void> {
    // The read that follows meets the same error and reports it.
    await this.handle.read(discarded, 0, Math.min(byteCount, RUN_BYTES), byteOffset).catch(() => undefined);
  }

  startWarming(byteOffset: number, byteCount: number): () => boolean {
    // Not every kernel starts the disk for a read that it refuses.
    addon?.startReading(this.handle.fd, byteOffset, byteCount);
    const target = discarded.subarray(0, byteCount);
    return () => !addon || !mustWait(addon.readCached(this.handle.fd, target, byteOffset), target);
  }

  write(source: Buffer, byteOffset: number): void {
    this.writtenEnd = Math.max(this.writtenEnd, byteOffset + source.length);
    for (let done = 0; done < source.length; ) {
      const count = writeSync(this.handle.fd, source, done, source.length - done, byteOffset + done);
      if (count === 0) throw new SwapfsError('EIO', 'the storage takes no more bytes');
      done += count;
    }
  }

  punch(ranges: readonly ByteRange[]): DiskWork {
    return this.start(RangeAction.punch, ranges, (result) => {
      if (-result === constants.errno.EOPNOTSUPP || -result === constants.errno.ENOSYS) this.canPunch = false;
    });
  }

  readAhead(ranges: readonly ByteRange[]): void {
    if (this.underWay.size < MAX_HINTS) this.start(RangeAction.readAhead, ranges);
  }

  async writeBack(range: ByteRange): Promise<number> {
    let nanoseconds = 0;
    await this.start(RangeAction.writeBack, [range], (result) => {
      nanoseconds = Math.max(0, result);
    }).done;
    return nanoseconds / 1e6;
  }

  /** The new signature is what extends the file, so a crash leaves it signed at one size or the other. */
  grow(slotCount: number): void {
    const byteCount = (slotCount + 1) * PAGE_SIZE;
    if (byteCount > this.layout.byteCount) {
      try {
        this.write(encodeSignature(this.layout.signature), signatureOffset(byteCount));
      } catch (error) {
        ftruncateSync(this.handle.fd, this.layout.byteCount);
        throw withContext(error, `cannot grow swap file ${this.path}`);
      }
    }
    this.layout = { ...this.layout, slotCount, byteCount: Math.max(byteCount, this.layout.byteCount) };
  }

  tampering(): string | undefined {
    if (this.type === 'partition') return undefined;
    try {
      const { nlink, size } = fstatSync(this.handle.fd);
      if (nlink === 0) return 'it was deleted';
      return size < this.layout.byteCount ? 'it was truncated' : undefined;
    } catch (error) {
      return `it cannot be examined: ${reasonOf(error)}`;
    }
  }

  async release(): Promise<void> {
    this.isReleased = true;
    await Promise.all(this.underWay);
    try {
      if (this.type === 'partition') await this.wipeDevice();
      else if (!(this.layout.signature.created && (await this.unlinkIfOurs()))) await this.wipeFile();
    } finally {
      await this.handle.close();
    }
  }

  private start(action: number, ranges: readonly ByteRange[], onEnd?: (result: number) => void): DiskWork {
    const calls = addon;
    if (!calls || this.isReleased) return { done: Promise.resolve(), finish: () => undefined };
    const numbers = Float64Array.from(ranges.flatMap(({ byteOffset, byteCount }) => [byteOffset, byteCount]));
    let job: object;
    const finish = (): void => {
      const result = calls.finishRangeJob(job);
      onEnd?.(result);
    };
    const done: Promise<void> = new Promise<void>((resolve) => {
      job = calls.startRangeJob(action, this.handle.fd, new Uint8Array(numbers.buffer), resolve);
    }).then(() => {
      this.underWay.delete(done);
      finish();
    });
    this.underWay.add(done);
    return { done, finish };
  }

  /** Deletes the path if it is still the file's only name. Returns whether the data goes with the descriptor. */
  private async unlinkIfOurs(): Promise<boolean> {
    const ours = await this.handle.stat({ bigint: true });
    const named = await stat(this.path, { bigint: true }).catch(() => undefined);
    if (named?.ino !== ours.ino || named.dev !== ours.dev) return ours.nlink === 0n;
    await unlink(this.path);
    return ours.nlink === 1n;
  }

  private async wipeFile(): Promise<void> {
    const { originalBytes } = this.layout.signature;
    await this.handle.truncate(0);
    await this.handle.truncate(originalBytes);
    if (originalBytes < PAGE_SIZE) return;
    if (this.layout.isPreallocated) addon?.preallocate(this.handle.fd, 0, originalBytes);
    const signature = encodeSignature({ ...this.layout.signature, created: false });
    await this.handle.write(signature, 0, PAGE_SIZE, signatureOffset(originalBytes));
  }

  private async wipeDevice(): Promise<void> {
    const zeros = Buffer.alloc(RUN_BYTES);
    for (let offset = 0; offset < this.writtenEnd; offset += RUN_BYTES) {
      await this.handle.write(zeros, 0, Math.min(RUN_BYTES, this.writtenEnd - offset), offset);
    }
    await this.handle.sync();
  }
}
