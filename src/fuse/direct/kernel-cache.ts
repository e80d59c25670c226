import type { InodeNumber } from '../../fs/inode-table.js';
import { PAGE_SIZE, type PageIndex } from '../../swap/units.js';
import { NOTIFY_INVAL_INODE, OUT_HEADER_BYTES } from './protocol.js';
import type { Channel } from './reply.js';
import { LITTLE_ENDIAN } from './request.js';

interface PageRange {
  readonly first: PageIndex;
  readonly end: PageIndex;
}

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

/** What the kernel may hold of a file that we have not seen, and the means to make it let go. */
export class KernelCache {
  private readonly dirtyingHandles = new Map<InodeNumber, number>();
  private last: Promise<void> = Promise.resolve();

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

  /**
   * Has the kernel write back and forget a file's pages. It waits for our answers meanwhile, hence another thread.
   * Only one runs at a time: those answers may need the thread pool too, for cold reads, and a pool full of
   * invalidations would wait for ever.
   */
  forgetPages(ino: InodeNumber, range?: PageRange): Promise<void> {
    const message = range
      ? invalidation(ino, range.first * PAGE_SIZE, (range.end - range.first) * PAGE_SIZE)
      : invalidation(ino, 0, 0);
    this.last = this.last.then(() => this.channel.sendOffThread(message));
    return this.last;
  }

  /** The device must be served until this resolves. */
  async finish(): Promise<void> {
    for (let awaited: Promise<void> | undefined; awaited !== this.last; await awaited) awaited = this.last;
  }
}
