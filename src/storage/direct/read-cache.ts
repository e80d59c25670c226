import { Ask, type DiskQueue, PENDING, Transfer } from './disk-queue.js';
import type { Extent, ExtentRing } from './extent-ring.js';

/** What has been read from the disk, or is being read. The oldest extent is evicted first. No two valid ones overlap. */
export class ReadCache {
  constructor(
    private readonly queue: DiskQueue,
    readonly ring: ExtentRing,
  ) {}

  /** Starts a read of pages that no valid extent holds. If it would have to wait for room and must not, it does nothing. */
  start(descriptor: number, first: number, end: number, kind: Transfer, mayWait: boolean): Extent | undefined {
    const { queue, ring } = this;
    let extent = ring.add(descriptor, first, end);
    for (; !extent; extent = ring.add(descriptor, first, end)) {
      if (queue.result(ring.extents[0].bufferPage, mayWait ? Ask.wait : Ask.poll) === PENDING) return undefined;
      ring.removeOldest();
    }
    queue.start(extent.bufferPage, extent.pageCount, descriptor, first, kind);
    return extent;
  }

  /** Reads pages that no valid extent holds, and waits for the result. */
  readNow(descriptor: number, first: number, end: number): Extent {
    const extent = this.start(descriptor, first, end, Transfer.read, true) as Extent;
    this.queue.result(extent.bufferPage, Ask.wait);
    return extent;
  }

  invalidate(descriptor: number, first: number, end: number): void {
    for (const extent of this.ring.extents) if (extent.overlaps(descriptor, first, end)) extent.isValid = false;
  }

  /** Whether a file is still being read, even for extents that are no longer valid. */
  isReading(descriptor: number): boolean {
    return this.ring.extents.some(
      (extent) => extent.descriptor === descriptor && this.queue.result(extent.bufferPage, Ask.notify) === PENDING,
    );
  }
}
