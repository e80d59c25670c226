import { readSync } from 'node:fs';
import { constants } from 'node:os';
import { SwapfsError } from '../base/errors.js';
import { MAX_RUN_SLOTS, PAGE_SIZE } from '../base/units.js';
import { addon } from '../host/addon.js';
import { RangeAction } from '../host/addon-calls/storage.js';
import { DiskStorage, UNSUPPORTED } from './disk-storage.js';
import { errnoError } from './errno-error.js';
import type { ByteRange, WriteListener } from './swap-storage.js';

const RUN_BYTES = MAX_RUN_SLOTS * PAGE_SIZE;
/** Read-ahead is skipped while this many calls are running. */
const MAX_HINTS = 32;
/** How often the kernel is asked for write-back errors, while it may hold dirty pages of the file. */
const CHECK_MS = 1000;
/** By default the kernel writes a dirty page back within 35 seconds, so a sync after this many checks costs little. */
const CHECKS_BEFORE_SYNC = 40;
/** Warming reads only for the effect on the kernel's cache, so all such reads share one target. */
const discarded = Buffer.allocUnsafeSlow(RUN_BYTES);

/** Whether the result of `Addon.readCached` says that some of the range is still on the disk. */
function mustWait(result: number, target: Buffer): boolean {
  return result === -constants.errno.EAGAIN || (result >= 0 && result < target.length);
}

/** A swap file whose slots pass through the kernel's cache. */
export class BufferedStorage extends DiskStorage {
  readonly readCacheBytes = undefined;
  private listener: WriteListener | undefined;
  private hasMetColdRead = false;
  private canSkipWaiting = true;
  private unsyncedBytes = 0;
  private unsyncedAtLastCheck = 0;
  private checksSinceSync = 0;
  private timer: NodeJS.Timeout | undefined;

  watchWrites(listener: WriteListener): void {
    this.listener = listener;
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
        // From now on the caller reads ahead. The kernel would not know which slots belong together.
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

  readAhead(ranges: readonly ByteRange[]): void {
    if (this.running.size < MAX_HINTS) this.start(RangeAction.readAhead, ranges);
  }

  /** The kernel moves a page to its active list at the second read, and then evicts pages that were used once first. */
  keepCached(byteOffset: number, byteCount: number): void {
    if (!addon || !this.canSkipWaiting || this.isInRam) return;
    const target = discarded.subarray(0, byteCount);
    addon.readCached(this.handle.fd, target, byteOffset);
    addon.readCached(this.handle.fd, target, byteOffset);
  }

  write(source: Buffer, byteOffset: number): void {
    this.unsyncedBytes += source.length;
    if (!this.isInRam) this.timer ??= setTimeout(this.onTimer, CHECK_MS).unref();
    this.writeToCache(source, byteOffset);
  }

  async writeBack(range: ByteRange, dirtyBytes: number): Promise<void> {
    const byteCount = this.syncsRanges ? dirtyBytes : this.unsyncedBytes;
    const nanoseconds = await (this.syncsRanges ? this.runChecked(RangeAction.writeBack, range) : this.sync());
    if (nanoseconds > 0) this.listener?.onTimed(byteCount, nanoseconds / 1e6);
  }

  async checkWrites(): Promise<void> {
    // The call waits for write-back within its range, so that is the signature, which is rarely written.
    if (this.syncsRanges && this.timer) await this.runChecked(RangeAction.checkWrites, this.signatureRange);
  }

  protected async endIo(): Promise<void> {
    clearTimeout(this.timer);
  }

  /** On overlayfs `sync_file_range` writes nothing and reports no error. Only `fdatasync` reaches the real file. */
  private get syncsRanges(): boolean {
    return addon !== undefined && !this.layout.isOnOverlay;
  }

  private readonly onTimer = async (): Promise<void> => {
    const isIdle = this.unsyncedBytes === this.unsyncedAtLastCheck;
    this.unsyncedAtLastCheck = this.unsyncedBytes;
    // Where errors show without a sync, one is needed only to end the checks.
    this.checksSinceSync = isIdle || !this.syncsRanges ? this.checksSinceSync + 1 : 0;
    await (this.checksSinceSync >= CHECKS_BEFORE_SYNC ? this.sync() : this.checkWrites());
    this.timer = this.unsyncedBytes > 0 && !this.isReleased ? this.timer?.refresh() : undefined;
  };

  /** Resolves to the nanoseconds that it took, or 0. */
  private async sync(): Promise<number> {
    this.unsyncedBytes = 0;
    this.checksSinceSync = 0;
    if (addon || this.isReleased) return this.runChecked(RangeAction.sync, this.signatureRange);
    await this.handle.datasync().catch((error: unknown) => this.listener?.onDropped(error));
    return 0;
  }

  /** Resolves to the nanoseconds that it took, or 0. */
  private async runChecked(action: number, range: ByteRange): Promise<number> {
    let result = 0;
    await this.start(action, [range], (outcome) => {
      result = outcome;
    }).done;
    if (result < 0 && !UNSUPPORTED.includes(-result)) this.listener?.onDropped(errnoError(result));
    return Math.max(0, result);
  }
}
