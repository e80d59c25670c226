import { Ask, type DiskQueue, PENDING, Transfer } from './disk-queue.js';
import type { Extent, ExtentRing } from './extent-ring.js';

/** Neighbouring writes are merged until they reach this size, since disks also limit their operations a second. */
const MERGE_PAGES = 128;
/** How long a shorter write waits for a neighbour. */
const MERGE_MS = 50;

/**
 * Writes that have not reached the disk yet. An extent stays valid, and serves reads, until its write has finished.
 * No two valid extents overlap, so the order in which the disk finishes them does not matter.
 */
export class WriteQueue {
  /** The newest extent, while its write has not been started. */
  private open: Extent | undefined;
  private blockedMs = 0;
  private timer: NodeJS.Timeout | undefined;

  /** `onFinished` gets 0 or a negative errno. The extent's bytes can still be copied out during the call. */
  constructor(
    private readonly queue: DiskQueue,
    readonly ring: ExtentRing,
    private readonly onFinished: (extent: Extent, result: number) => void,
  ) {}

  /** Blocks while the queue is full. No queued write may overlap the pages. */
  add(descriptor: number, first: number, end: number, source: Buffer): void {
    const { ring } = this;
    let extent = this.open;
    if (extent?.descriptor !== descriptor || extent.end !== first || !ring.growNewest(end - first)) {
      this.startOpen();
      this.collect();
      for (extent = ring.add(descriptor, first, end); !extent; extent = ring.add(descriptor, first, end)) {
        const start = performance.now();
        this.queue.result(ring.extents[0].bufferPage, Ask.wait);
        this.blockedMs += performance.now() - start;
        this.collect();
      }
    }
    this.queue.copyIn(extent.bufferPage + first - extent.first, end - first, source, 0);
    this.open = extent;
    if (extent.pageCount >= MERGE_PAGES) this.startOpen();
    else this.timer ??= setTimeout(this.onTimer, MERGE_MS).unref();
  }

  /** Blocks until no queued write overlaps the pages. */
  waitFor(descriptor: number, first: number, end: number): void {
    for (const extent of this.ring.extents) if (extent.overlaps(descriptor, first, end)) this.finish(extent, Ask.wait);
  }

  /** Deals with the writes that have finished. */
  collect(): void {
    const { ring } = this;
    for (const extent of ring.extents) if (extent !== this.open) this.finish(extent, Ask.poll);
    while (ring.extents.length > 0 && !ring.extents[0].isValid) ring.removeOldest();
  }

  /** Whether a file has writes to wait for. If so, the disk queue will say when to ask again. */
  isWriting(descriptor: number): boolean {
    for (const extent of this.ring.extents) if (extent.descriptor === descriptor) this.finish(extent, Ask.notify);
    return this.queuedPages(descriptor) > 0;
  }

  /** For how many milliseconds `add` has waited for room, since the last call. */
  takeBlockedTime(): number {
    const { blockedMs } = this;
    this.blockedMs = 0;
    return blockedMs;
  }

  queuedPages(descriptor: number): number {
    let pageCount = 0;
    for (const extent of this.ring.extents)
      if (extent.isValid && extent.descriptor === descriptor) pageCount += extent.pageCount;
    return pageCount;
  }

  private readonly onTimer = (): void => {
    this.timer = undefined;
    this.startOpen();
  };

  private startOpen(): void {
    const { open } = this;
    this.open = undefined;
    if (open) this.queue.start(open.bufferPage, open.pageCount, open.descriptor, open.first, Transfer.write);
  }

  private finish(extent: Extent, how: Ask): void {
    if (!extent.isValid) return;
    if (extent === this.open) this.startOpen();
    const result = this.queue.result(extent.bufferPage, how);
    if (result === PENDING) return;
    extent.isValid = false;
    this.onFinished(extent, result);
  }
}
