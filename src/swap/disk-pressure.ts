import { PAGE_SIZE } from '../base/units.js';
import type { AddressSpace } from './address-space.js';

/** With more than this share of the usable memory in swap and the pool, swap will not stay in the kernel's cache. */
const CACHEABLE_SHARE = 1 / 8;
/** Swap beyond this share is sure to reach the disk. */
const WRITE_BEHIND_SHARE = 1 / 4;
/** Writes are timed over this many bytes, which is more than a throttle lets through in a burst. */
const SAMPLE_BYTES = 24 << 20;
/** Writes that are slower than this did not just go to the kernel's cache. */
const THROTTLED_RATE = 200 << 20;
/** A throttled disk seems fast while little is asked of it, so the estimate rises by at most this much a sample. */
const RECOVERY = 1.15;
/** For how long a wait for the disk counts. */
const REMEMBER_MS = 30_000;

class RateSampler {
  private bytes = 0;
  private milliseconds = 0;

  /** Returns bytes a second at the end of each sample. */
  add(byteCount: number, milliseconds: number): number | undefined {
    this.bytes += byteCount;
    this.milliseconds += milliseconds;
    if (this.bytes < SAMPLE_BYTES) return undefined;
    const rate = (this.bytes / this.milliseconds) * 1000;
    this.bytes = 0;
    this.milliseconds = 0;
    return rate;
  }
}

/** Judges whether the disk, or a memory limit that forces data out to it, is what holds the mount back. */
export class DiskPressure {
  /** The disk's last measured speed, if any. */
  bytesPerSecond: number | undefined;
  private waitedAt = Number.NEGATIVE_INFINITY;
  private readonly writes = new RateSampler();
  private readonly writeBacks = new RateSampler();

  constructor(
    private readonly space: AddressSpace,
    readonly memoryBytes: number,
    private readonly now: () => number,
    private readonly residentPages: () => number,
  ) {}

  /** Then there is no disk, and every slot is memory. */
  get swapsToRam(): boolean {
    return this.space.files.some((file) => file.storage.isInRam);
  }

  /** The size of our own buffer for reading ahead, if a swap file has direct I/O. */
  get readCacheBytes(): number | undefined {
    for (const { storage } of this.space.files) if (storage.readCacheBytes !== undefined) return storage.readCacheBytes;
    return undefined;
  }

  get isHigh(): boolean {
    return (
      this.readCacheBytes !== undefined || this.outgrowsCache || Math.abs(this.now() - this.waitedAt) < REMEMBER_MS
    );
  }

  /** A first sample is written sooner, to learn the disk's speed. */
  get wantsWriteBehind(): boolean {
    if (this.bytesPerSecond === undefined) return this.outgrowsCache;
    return this.space.usedSlots * PAGE_SIZE > this.memoryBytes * WRITE_BEHIND_SHARE;
  }

  noteColdRead(): void {
    this.waitedAt = this.now();
  }

  /** For a write to the kernel's cache. */
  noteWrite(byteCount: number, milliseconds: number): void {
    const rate = this.writes.add(byteCount, milliseconds);
    if (rate === undefined || rate >= THROTTLED_RATE) return;
    this.bytesPerSecond ??= rate;
    this.waitedAt = this.now();
  }

  /** For a write that reached the disk. */
  noteDiskWrite(byteCount: number, milliseconds: number): void {
    const rate = this.writeBacks.add(byteCount, milliseconds);
    if (rate !== undefined) this.bytesPerSecond = Math.min(rate, (this.bytesPerSecond ?? rate) * RECOVERY);
  }

  private get outgrowsCache(): boolean {
    return (this.space.usedSlots + this.residentPages()) * PAGE_SIZE > this.memoryBytes * CACHEABLE_SHARE;
  }
}
