import type { InodeNumber } from '../../fs/inode-table.js';
import { type Channel, invalidation } from './reply.js';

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
    const message = invalidation(ino, false);
    this.channel.send(message, message.length);
  }

  /**
   * Has the kernel write back and forget a file's pages. It waits for our answers meanwhile, hence another thread.
   * Only one runs at a time: those answers may need the thread pool too, for cold reads, and a pool full of
   * invalidations would wait for ever.
   */
  forgetPages(ino: InodeNumber): Promise<void> {
    this.last = this.last.then(() => this.channel.sendOffThread(invalidation(ino, true)));
    return this.last;
  }

  /** The device must be served until this resolves. */
  async finish(): Promise<void> {
    for (let awaited: Promise<void> | undefined; awaited !== this.last; await awaited) awaited = this.last;
  }
}
