import type { DiskQueue, DiskQueueFactory } from './disk-queue.js';
import { type Extent, ExtentRing } from './extent-ring.js';
import { ReadCache } from './read-cache.js';
import { WriteQueue } from './write-queue.js';

/** In pages. Each must hold the longest run of slots. */
export interface BufferSizes {
  readonly writePages: number;
  readonly readPages: number;
}

const DEFAULT_SIZES: BufferSizes = { writePages: 1024, readPages: 2048 };
const MAX_WRITES = 64;
const MAX_READS = 256;

type WriteHandler = (extent: Extent, result: number) => void;

/** The buffers and threads that the swap files of one mount share for direct I/O. */
export class DirectIo {
  readonly queue: DiskQueue;
  readonly writes: WriteQueue;
  readonly reads: ReadCache;
  /** By descriptor. */
  private readonly files = new Map<number, WriteHandler>();
  private isClosed = false;
  private waiters: { isPending: () => boolean; resolve: () => void }[] = [];

  constructor(
    createQueue: DiskQueueFactory,
    readonly sizes: BufferSizes = DEFAULT_SIZES,
  ) {
    const { writePages, readPages } = sizes;
    this.queue = createQueue(writePages + readPages, () => this.onFinished());
    this.reads = new ReadCache(this.queue, new ExtentRing(writePages, writePages + readPages, MAX_READS));
    this.writes = new WriteQueue(this.queue, new ExtentRing(0, writePages, MAX_WRITES), (extent, result) => {
      // Until now the write queue hid what was read from these pages, and that is out of date.
      this.reads.invalidate(extent.descriptor, extent.first, extent.end);
      this.files.get(extent.descriptor)?.(extent, result);
    });
  }

  attach(descriptor: number, onWritten: WriteHandler): void {
    this.files.set(descriptor, onWritten);
  }

  /** Resolves once the descriptor may be closed. */
  async detach(descriptor: number): Promise<void> {
    await this.whileTrue(() => this.writes.isWriting(descriptor) || this.reads.isReading(descriptor));
    this.reads.invalidate(descriptor, 0, Number.POSITIVE_INFINITY);
    this.files.delete(descriptor);
  }

  /** Resolves once `isPending` is false. Whenever it is true, it must have used `Ask.notify` on a pending transfer. */
  whileTrue(isPending: () => boolean): Promise<void> {
    if (!isPending()) return Promise.resolve();
    if (this.waiters.length === 0) this.queue.keepAlive(true);
    return new Promise((resolve) => this.waiters.push({ isPending, resolve }));
  }

  /** Every file must have been detached. */
  close(): void {
    this.isClosed = true;
    for (const { resolve } of this.waiters.splice(0)) resolve();
    this.queue.close();
  }

  private onFinished(): void {
    if (this.isClosed) return;
    this.writes.collect();
    this.waiters = this.waiters.filter(({ isPending, resolve }) => isPending() || resolve());
    if (this.waiters.length === 0) this.queue.keepAlive(false);
  }
}
