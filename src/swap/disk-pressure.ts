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
/** With direct I/O: the sample, the rise, and the share of the disk's time for which writers must have waited for it. */
const DIRECT_SAMPLE_BYTES = 16 << 20;
const DIRECT_RECOVERY = 1.05;
const SATURATED_SHARE = 1 / 3;
/** A fast disk has hiccups. So the estimate falls below this rate only at a second slow sample, soon after the first. */
const UNCONFIRMED_RATE = 450 << 20;
const CONFIRM_WITHIN_SAMPLES = 8;
/** For how long a wait for the disk counts. */
const REMEMBER_MS = 30_000;

class RateSampler {
  private bytes = 0;
  private milliseconds = 0;

  constructor(private readonly sampleBytes: number) {}

  /** Returns bytes a second at the end of each sample. */
  add(byteCount: number, milliseconds: number): number | undefined {
    this.bytes += byteCount;
    this.milliseconds += milliseconds;
    if (this.bytes < this.sampleBytes) return undefined;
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
  private readonly writes = new RateSampler(SAMPLE_BYTES);
  private readonly writeBacks = new RateSampler(SAMPLE_BYTES);
  private readonly directWrites = new RateSampler(DIRECT_SAMPLE_BYTES);
  /** For how long writers have waited for the write queue during this sample. */
  private blockedMs = 0;
  /** Samples since the last slow one. */
  private calmSamples = CONFIRM_WITHIN_SAMPLES;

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
    return this.outgrowsCache || Math.abs(this.now() - this.waitedAt) < REMEMBER_MS;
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

  /** For a write from that cache to the disk. */
  noteWriteBack(byteCount: number, milliseconds: number): void {
    const rate = this.writeBacks.add(byteCount, milliseconds);
    if (rate !== undefined) this.bytesPerSecond = Math.min(rate, (this.bytesPerSecond ?? rate) * RECOVERY);
  }

  /**
   * For a write with direct I/O. On a busy machine the threads that time these are often late, so a low rate is believed
   * only if the write queue was full. Until that happens the disk's speed stays unknown.
   */
  noteDirectWrite(byteCount: number, milliseconds: number, blockedMs: number): void {
    this.blockedMs += blockedMs;
    const rate = this.directWrites.add(byteCount, milliseconds);
    if (rate === undefined) return;
    const wasSaturated = this.blockedMs > (DIRECT_SAMPLE_BYTES / rate) * 1000 * SATURATED_SHARE;
    const known = this.bytesPerSecond;
    this.blockedMs = 0;
    if (known !== undefined && rate > known) {
      // A full queue also proves a high rate, which a throttle's burst does not.
      this.bytesPerSecond = wasSaturated ? rate : Math.min(rate, known * DIRECT_RECOVERY);
    } else if (wasSaturated) {
      const isConfirmed = this.calmSamples < CONFIRM_WITHIN_SAMPLES;
      this.bytesPerSecond = isConfirmed ? rate : Math.max(rate, Math.min(known ?? UNCONFIRMED_RATE, UNCONFIRMED_RATE));
    }
    this.calmSamples = wasSaturated && rate < UNCONFIRMED_RATE ? 0 : this.calmSamples + 1;
  }

  private get outgrowsCache(): boolean {
    return (this.space.usedSlots + this.residentPages()) * PAGE_SIZE > this.memoryBytes * CACHEABLE_SHARE;
  }
}
