import { availableParallelism } from 'node:os';
import { MAX_RUN_SLOTS } from '../base/units.js';
import { type Compression, Method } from '../storage/compression.js';
import type { DiskPressure } from './disk-pressure.js';

/** Below this many bytes a second, what zstd saves on the disk outweighs its time against LZ4's. */
const SLOW_DISK_RATE = 400 << 20;
/** As compress.c counts them. */
const COMPRESSOR_THREADS = Math.min(4, Math.max(1, availableParallelism() - 1));
/** With direct I/O, the disk speeds below which zstd and LZ4 pay. Each is about what those threads can compress. */
const DIRECT_ZSTD_RATE = Math.min(SLOW_DISK_RATE, COMPRESSOR_THREADS * (250 << 20));
const DIRECT_LZ4_RATE = COMPRESSOR_THREADS * 600 * 2 ** 20;
/** Data counts as incompressible when a sample of this many pages takes more than this share of as many slots. */
const SAMPLE_PAGES = 2 * MAX_RUN_SLOTS;
const POOR_SHARE = 0.9;
/** The pause after such a sample doubles up to this: 128 MiB. */
const MAX_PAUSE_PAGES = 64 * SAMPLE_PAGES;

/** Says how pages are to be stored. Under `auto` they are compressed only while that is faster than writing them. */
export class CompressionPolicy {
  private sampledPages = 0;
  private sampledSlots = 0;
  private pausePages = 0;
  private pagesLeftInPause = 0;

  constructor(
    private readonly compression: Compression,
    private readonly pressure: DiskPressure,
  ) {}

  get method(): Method {
    const { mode, methods } = this.compression;
    if (methods.length === 0) return Method.none;
    if (mode !== 'auto') return methods[0];
    if (this.pagesLeftInPause > 0) return Method.none;
    if (this.pressure.swapsToRam) return methods[methods.length - 1];
    if (this.pressure.readCacheBytes !== undefined) {
      // Plain pages come first, since only they are sure to show a slow disk's speed.
      const { bytesPerSecond: rate = DIRECT_LZ4_RATE, isBusy } = this.pressure.directWrites;
      if (rate >= DIRECT_LZ4_RATE) return Method.none;
      // With few processors, zstd takes its time from the job. That pays only while the disk holds the job back.
      const zstdPays = rate < DIRECT_ZSTD_RATE && (COMPRESSOR_THREADS > 1 || isBusy);
      return methods[zstdPays ? methods.length - 1 : 0];
    }
    if (!this.pressure.isHigh) return Method.none;
    return (this.pressure.bytesPerSecond ?? SLOW_DISK_RATE) < SLOW_DISK_RATE ? methods[methods.length - 1] : methods[0];
  }

  noteStoredWhole(pageCount: number): void {
    if (this.pagesLeftInPause > 0) this.pagesLeftInPause -= pageCount;
  }

  noteCompressed(pageCount: number, slotCount: number): void {
    // Packs that were under way when a pause began say nothing new.
    if (this.pagesLeftInPause > 0) return;
    this.sampledPages += pageCount;
    this.sampledSlots += slotCount;
    if (this.sampledPages < SAMPLE_PAGES) return;
    const isPoor = this.sampledSlots > this.sampledPages * POOR_SHARE;
    this.pausePages = isPoor ? Math.min(MAX_PAUSE_PAGES, Math.max(4 * SAMPLE_PAGES, 2 * this.pausePages)) : 0;
    this.pagesLeftInPause = this.pausePages;
    this.sampledPages = 0;
    this.sampledSlots = 0;
  }
}
