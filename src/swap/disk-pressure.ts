import { PAGE_SIZE } from '../base/units.js';
import type { AddressSpace } from './address-space.js';

/** Swap beyond this share of the usable memory will not stay in the kernel's cache for long. */
const CACHEABLE_SHARE = 1 / 8;
/** Writes are timed over this many bytes. Below this rate they did not just go to the kernel's cache. */
const SAMPLE_BYTES = 32 << 20;
const THROTTLED_RATE = 200 << 20;
/** For how long a wait for the disk counts. */
const REMEMBER_MS = 30_000;

/** Judges whether the disk, or a memory limit that forces data out to it, is what holds the mount back. */
export class DiskPressure {
  /** The disk's last measured speed. */
  bytesPerSecond = Number.POSITIVE_INFINITY;
  private waitedAt = Number.NEGATIVE_INFINITY;
  private sampledBytes = 0;
  private sampledMs = 0;

  constructor(
    private readonly space: AddressSpace,
    private readonly memoryBytes: number,
    private readonly now: () => number,
  ) {}

  /** Then there is no disk, and every slot is memory. */
  get swapsToRam(): boolean {
    return this.space.files.some((file) => file.storage.isInRam);
  }

  get isHigh(): boolean {
    return this.outgrowsCache || Math.abs(this.now() - this.waitedAt) < REMEMBER_MS;
  }

  get outgrowsCache(): boolean {
    return this.space.usedSlots * PAGE_SIZE > this.memoryBytes * CACHEABLE_SHARE;
  }

  noteColdRead(): void {
    this.waitedAt = this.now();
  }

  noteWrite(byteCount: number, milliseconds: number): void {
    this.sampledBytes += byteCount;
    this.sampledMs += milliseconds;
    if (this.sampledBytes < SAMPLE_BYTES) return;
    const rate = (this.sampledBytes / this.sampledMs) * 1000;
    if (rate < THROTTLED_RATE) {
      this.bytesPerSecond = rate;
      this.waitedAt = this.now();
    }
    this.sampledBytes = 0;
    this.sampledMs = 0;
  }
}
