import { PAGE_SIZE } from '../base/units.js';
import type { AddressSpace } from './address-space.js';
import { DirectWriteMeter } from './direct-write-meter.js';
import { RateSampler } from './rate-sampler.js';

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

/** Judges whether the disk, or a memory limit that forces data out to it, is what holds the mount back. */
export class DiskPressure {
  /** The disk's speed, as last measured through the kernel's cache. */
  bytesPerSecond: number | undefined;
  readonly directWrites: DirectWriteMeter;
  private waitedAt = Number.NEGATIVE_INFINITY;
  private readonly writes = new RateSampler(SAMPLE_BYTES);
  private readonly writeBacks = new RateSampler(SAMPLE_BYTES);

  constructor(
    private readonly space: AddressSpace,
    readonly memoryBytes: number,
    private readonly now: () => number,
    private readonly residentPages: () => number,
  ) {
    this.directWrites = new DirectWriteMeter(now);
  }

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

  private get outgrowsCache(): boolean {
    return (this.space.usedSlots + this.residentPages()) * PAGE_SIZE > this.memoryBytes * CACHEABLE_SHARE;
  }
}
