import { PAGE_SIZE, type PageIndex } from '../../../base/units.js';
import type { InodeNumber } from '../../../state/driver-port.js';
import type { Channel } from '../wire/channel.js';
import { invalidation } from '../wire/notifications.js';

/**
 * Makes the kernel write back cached pages and drop them. It drops even a mapped page that is pinned for I/O, and what
 * that I/O delivers is then lost. So callers must keep away from pages that may be mapped for writing.
 *
 * The kernel waits for our answers meanwhile, so pages are invalidated from another thread. Those answers may need the
 * thread pool too, for cold reads, and a pool full of invalidations would wait for ever. So they go one at a time, in
 * two queues, which keeps a few pages from waiting behind a whole file.
 */
export class Invalidations {
  private lastFile: Promise<void> = Promise.resolve();
  private lastRange: Promise<void> = Promise.resolve();
  private readonly underWay = new Map<InodeNumber, Promise<unknown>>();

  constructor(private readonly channel: Channel) {}

  /** This never makes the kernel wait, so it is sent from the serving thread. */
  attributes(ino: InodeNumber): void {
    const message = invalidation(ino, -1, 0);
    this.channel.send(message, message.length);
  }

  /** Invalidates up to the end of the file, unless a count is given. */
  file(ino: InodeNumber, byteOffset: number = 0, byteCount: number = 0): Promise<void> {
    this.lastFile = this.after(this.lastFile, ino, invalidation(ino, byteOffset, byteCount));
    return this.lastFile;
  }

  /** For a few pages. Calls resolve in the order that they were made. */
  range(ino: InodeNumber, first: PageIndex, end: PageIndex): Promise<void> {
    this.lastRange = this.after(this.lastRange, ino, invalidation(ino, first * PAGE_SIZE, (end - first) * PAGE_SIZE));
    return this.lastRange;
  }

  /** The end of the file's invalidations so far, if any is under way. */
  pendingFor(ino: InodeNumber): Promise<unknown> | undefined {
    return this.underWay.get(ino);
  }

  /** The device must be served until this resolves. */
  async finish(): Promise<void> {
    for (let awaited: Promise<void>[] = []; awaited[0] !== this.lastFile || awaited[1] !== this.lastRange; ) {
      awaited = [this.lastFile, this.lastRange];
      await Promise.all(awaited);
    }
  }

  private after(previous: Promise<void>, ino: InodeNumber, message: Buffer): Promise<void> {
    const done = previous.then(() => this.channel.sendOffThread(message));
    const all: Promise<unknown> = Promise.all([this.underWay.get(ino), done]).then(
      () => this.underWay.get(ino) === all && this.underWay.delete(ino),
    );
    this.underWay.set(ino, all);
    return done;
  }
}
