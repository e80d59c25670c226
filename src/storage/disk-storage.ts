import { fstatSync, ftruncateSync, statfsSync, writeSync } from 'node:fs';
import { type FileHandle, open, stat, unlink } from 'node:fs/promises';
import { constants } from 'node:os';
import { basename, dirname } from 'node:path';
import { reasonOf, SwapfsError, withContext } from '../base/errors.js';
import { MAX_RUN_SLOTS, PAGE_SIZE } from '../base/units.js';
import { addon } from '../host/addon.js';
import { RangeAction } from '../host/addon-calls/storage.js';
import { encodeSignature, type Signature, signatureOffset } from './signature.js';
import type { ByteRange, DiskRoom, DiskWork, SwapStorage, WriteListener } from './swap-storage.js';
import { protectFromCleanup } from './tmpfiles-guard.js';

const RUN_BYTES = MAX_RUN_SLOTS * PAGE_SIZE;
export const SECTOR_BYTES = 512;
/** The errnos of a filesystem or kernel that lacks a call. */
export const UNSUPPORTED: readonly number[] = [constants.errno.EOPNOTSUPP, constants.errno.ENOSYS];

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
  readonly isOnOverlay: boolean;
}

/** A file or block device that `openSwapStorage` has checked, locked and signed. Subclasses read and write its slots. */
export abstract class DiskStorage implements SwapStorage {
  readonly path: string;
  readonly type: 'file' | 'partition';
  readonly isInRam: boolean;
  canPunch: boolean;
  canPreallocate: boolean;
  abstract readonly readCacheBytes: number | undefined;
  /** The file's directory, by which it can be deleted even if the mount covers its path. */
  private directory: FileHandle | undefined;
  private unprotect: (() => Promise<void>) | undefined;
  protected isReleased = false;
  /** The descriptor must stay open until these have ended. */
  protected readonly running = new Set<Promise<void>>();
  /** Everything that may hold our data lies below this offset. */
  private writtenEnd: number;

  constructor(
    protected readonly handle: FileHandle,
    protected layout: DiskLayout,
    holdsOldData: boolean,
  ) {
    this.path = layout.path;
    this.type = layout.type;
    this.isInRam = layout.isInRam;
    this.canPunch = layout.discards && addon !== undefined;
    this.canPreallocate = layout.type === 'file' && !layout.isPreallocated && addon !== undefined;
    this.writtenEnd = holdsOldData ? signatureOffset(layout.byteCount) : 0;
  }

  get slotCount(): number {
    return this.layout.slotCount;
  }

  /** Call once, while the path still leads to the file. */
  async holdPath(): Promise<void> {
    if (this.type === 'partition') return;
    this.directory = await open(dirname(this.path), 'r').catch(() => undefined);
    this.unprotect = await protectFromCleanup(this.path, this.handle);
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

  diskRoom(): DiskRoom | undefined {
    if (this.type === 'partition' || this.layout.isPreallocated || this.isReleased) return undefined;
    try {
      // The mount may cover the file's path.
      const { bavail, bsize, blocks } = statfsSync(`/proc/self/fd/${this.handle.fd}`);
      const stats = fstatSync(this.handle.fd);
      // ramfs has no size.
      if (blocks === 0) return undefined;
      return {
        device: stats.dev,
        freeBytes: bavail * bsize,
        usedBytes: stats.blocks * SECTOR_BYTES,
        unwrittenBytes: 0,
      };
    } catch {
      return undefined;
    }
  }

  preallocate({ byteOffset, byteCount }: ByteRange): boolean {
    const result = addon?.preallocate(this.handle.fd, byteOffset, byteCount);
    if (result !== undefined && UNSUPPORTED.includes(-result)) this.canPreallocate = false;
    return result === 0;
  }

  abstract watchWrites(listener: WriteListener): void;
  abstract read(target: Buffer, byteOffset: number): void;
  abstract readCached(target: Buffer, byteOffset: number): boolean;
  abstract warm(byteOffset: number, byteCount: number): Promise<void>;
  abstract startWarming(byteOffset: number, byteCount: number): () => boolean;
  abstract readAhead(ranges: readonly ByteRange[]): void;
  abstract write(source: Buffer, byteOffset: number): void;
  abstract writeBack(range: ByteRange, dirtyBytes: number): Promise<void>;
  abstract checkWrites(): Promise<void>;
  /** Resolves once the subclass has no more use for the file. */
  protected abstract endIo(): Promise<void>;

  protected get signatureRange(): ByteRange {
    return { byteOffset: signatureOffset(this.layout.byteCount), byteCount: PAGE_SIZE };
  }

  protected noteWritten(endOffset: number): void {
    this.writtenEnd = Math.max(this.writtenEnd, endOffset);
  }

  protected writeToCache(source: Buffer, byteOffset: number): void {
    this.noteWritten(byteOffset + source.length);
    for (let done = 0; done < source.length; ) {
      const count = writeSync(this.handle.fd, source, done, source.length - done, byteOffset + done);
      if (count === 0) throw new SwapfsError('EIO', 'the storage takes no more bytes');
      done += count;
    }
  }

  punch(ranges: readonly ByteRange[]): DiskWork {
    return this.start(RangeAction.punch, ranges, (result) => {
      if (UNSUPPORTED.includes(-result)) this.canPunch = false;
    });
  }

  /** The new signature is what extends the file, so a crash leaves it signed at one size or the other. */
  grow(slotCount: number): void {
    const byteCount = (slotCount + 1) * PAGE_SIZE;
    if (byteCount > this.layout.byteCount) {
      try {
        this.writeToCache(encodeSignature(this.layout.signature), signatureOffset(byteCount));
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
    await Promise.all(this.running);
    try {
      await this.endIo();
      await this.unprotect?.();
      if (this.type === 'partition') await this.wipeDevice();
      else if (!(this.layout.signature.created && (await this.unlinkIfOurs()))) await this.wipeFile();
    } finally {
      await this.directory?.close();
      await this.handle.close();
    }
  }

  protected start(action: number, ranges: readonly ByteRange[], onEnd?: (result: number) => void): DiskWork {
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
      this.running.delete(done);
      finish();
    });
    this.running.add(done);
    return { done, finish };
  }

  /** Deletes the path if it is still the file's only name. Returns whether the data goes with the descriptor. */
  private async unlinkIfOurs(): Promise<boolean> {
    const ours = await this.handle.stat({ bigint: true });
    const path = this.directory ? `/proc/self/fd/${this.directory.fd}/${basename(this.path)}` : this.path;
    const named = await stat(path, { bigint: true }).catch(() => undefined);
    if (named?.ino !== ours.ino || named.dev !== ours.dev) return ours.nlink === 0n;
    await unlink(path);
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
