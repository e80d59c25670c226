import { PAGE_SIZE, type PageIndex } from '../../base/units.js';
import type { InodeNumber } from '../../fs/inode-table.js';
import { NOTIFY_INVAL_INODE, OUT_HEADER_BYTES } from './protocol.js';
import type { Channel } from './reply.js';
import { LITTLE_ENDIAN } from './request.js';

/** Asks the kernel to forget an inode's attributes, and its cached bytes: none at an offset of -1, all at a count of 0. */
function invalidation(ino: InodeNumber, byteOffset: number, byteCount: number): Buffer {
  const message = Buffer.alloc(OUT_HEADER_BYTES + 24);
  const view = new DataView(message.buffer, message.byteOffset, message.length);
  view.setUint32(0, message.length, LITTLE_ENDIAN);
  view.setInt32(4, NOTIFY_INVAL_INODE, LITTLE_ENDIAN);
  view.setBigUint64(OUT_HEADER_BYTES, BigInt(ino), LITTLE_ENDIAN);
  view.setBigInt64(OUT_HEADER_BYTES + 8, BigInt(byteOffset), LITTLE_ENDIAN);
  view.setBigInt64(OUT_HEADER_BYTES + 16, BigInt(byteCount), LITTLE_ENDIAN);
  return message;
}

/**
 * What the kernel may hold of a file that we have not seen, and the means to make it let go.
 *
 * While it writes back and forgets pages the kernel waits for our answers, so that is asked of it from another thread.
 * Those answers may need the thread pool too, for cold reads, and a pool full of invalidations would wait for ever. So
 * they go one at a time, in two queues, which keeps a few pages from waiting behind a whole file.
 */
export class KernelCache {
  private readonly dirtyingHandles = new Map<InodeNumber, number>();
  private lastFile: Promise<void> = Promise.resolve();
  private lastRange: Promise<void> = Promise.resolve();

  constructor(private readonly channel: Channel) {}

  /** Counts handles through which the kernel can come to hold dirty pages. */
  countDirtying(ino: InodeNumber, change: number): void {
    const count = (this.dirtyingHandles.get(ino) ?? 0) + change;
    if (count > 0) this.dirtyingHandles.set(ino, count);
    else this.dirtyingHandles.delete(ino);
  }

  mayBeDirty(ino: InodeNumber): boolean {
    return this.dirtyingHandles.has(ino);
  }

  /** This never makes the kernel wait, so it can be sent from the serving thread. */
  forgetAttributes(ino: InodeNumber): void {
    const message = invalidation(ino, -1, 0);
    this.channel.send(message, message.length);
  }

  forgetPages(ino: InodeNumber): Promise<void> {
    this.lastFile = this.lastFile.then(() => this.channel.sendOffThread(invalidation(ino, 0, 0)));
    return this.lastFile;
  }

  /** Calls resolve in the order that they were made. */
  forgetRange(ino: InodeNumber, first: PageIndex, end: PageIndex): Promise<void> {
    const message = invalidation(ino, first * PAGE_SIZE, (end - first) * PAGE_SIZE);
    this.lastRange = this.lastRange.then(() => this.channel.sendOffThread(message));
    return this.lastRange;
  }

  /** The device must be served until this resolves. */
  async finish(): Promise<void> {
    for (let awaited: Promise<void>[] = []; awaited[0] !== this.lastFile || awaited[1] !== this.lastRange; ) {
      awaited = [this.lastFile, this.lastRange];
      await Promise.all(awaited);
    }
  }
}
