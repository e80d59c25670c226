import type { InodeNumber } from '../../../state/driver-port.js';
import type { Channel } from '../wire/channel.js';
import { retrieval } from '../wire/notifications.js';

const NOTHING = Buffer.alloc(0);

/** Copies bytes out of the kernel's cache, which stays as it is. */
export class Retrievals {
  private readonly waiting = new Map<bigint, (bytes: Buffer) => void>();
  private lastId = 0n;

  constructor(private readonly channel: Channel) {}

  /** The bytes end at the first page that is not cached. They come behind every request that is queued now. */
  retrieve(ino: InodeNumber, byteOffset: number, byteCount: number): Promise<Buffer> {
    const id = ++this.lastId;
    const message = retrieval(id, ino, byteOffset, byteCount);
    return new Promise((resolve) => {
      if (this.channel.send(message, message.length)) this.waiting.set(id, resolve);
      else resolve(NOTHING);
    });
  }

  deliver(id: bigint, bytes: Buffer): void {
    this.waiting.get(id)?.(Buffer.from(bytes));
    this.waiting.delete(id);
  }
}
