import type { DiskPressure } from './disk-pressure.js';
import type { SwapFile } from './swap-file.js';

const BATCH_BYTES = 4 << 20;

interface Batch {
  firstByte: number;
  endByte: number;
  /** Written since the last batch began. */
  byteCount: number;
  isRunning: boolean;
}

/**
 * Sends slots on to the disk early once swap has outgrown the kernel's cache. Under a memory limit the kernel would wait
 * until memory ran out, and then stall whoever needs some. It also shows how fast the disk is.
 */
export class WriteBehind {
  private readonly batches = new WeakMap<SwapFile, Batch>();

  constructor(private readonly pressure: DiskPressure) {}

  noteWrite(file: SwapFile, byteOffset: number, byteCount: number): void {
    if (file.storage.isInRam || !this.pressure.wantsWriteBehind) return;
    let batch = this.batches.get(file);
    if (!batch) {
      batch = { firstByte: 0, endByte: 0, byteCount: 0, isRunning: false };
      this.batches.set(file, batch);
    }
    batch.firstByte = batch.byteCount === 0 ? byteOffset : Math.min(batch.firstByte, byteOffset);
    batch.endByte = Math.max(batch.byteCount === 0 ? 0 : batch.endByte, byteOffset + byteCount);
    batch.byteCount += byteCount;
    if (batch.byteCount >= BATCH_BYTES && !batch.isRunning) void this.send(file, batch);
  }

  private async send(file: SwapFile, batch: Batch): Promise<void> {
    const { firstByte, endByte, byteCount } = batch;
    batch.byteCount = 0;
    batch.isRunning = true;
    await file.storage.writeBack({ byteOffset: firstByte, byteCount: endByte - firstByte }, byteCount);
    batch.isRunning = false;
  }
}
