import { COLD_READ, SwapfsError } from '../../base/errors.js';
import type { InodeNumber } from '../../fs/inode-table.js';
import type { VirtualMemory } from '../../vm/virtual-memory.js';

/** A reader must have gone this far in a straight line before its next request is guessed. */
const MIN_STREAM_BYTES = 4 << 20;

/**
 * Prepares the answer to a sequential reader's next request while no request is waiting. Without root the kernel
 * reads only 128 KiB ahead, so the daemon would otherwise stand idle each time the reader wakes.
 *
 * The bytes wait in the reply buffer. They are good for the very next request only: `forget` must be called before
 * anything else can build a reply or change a file.
 */
export class ReadAhead {
  private ino: InodeNumber = 0;
  private nextOffset = 0;
  private byteCount = 0;
  private streamBytes = 0;
  private isWanted = false;
  private preparedBytes: number | undefined = undefined;

  constructor(
    private readonly vm: VirtualMemory,
    private readonly replyBody: Buffer,
  ) {}

  get hasWork(): boolean {
    return this.isWanted;
  }

  get isPrepared(): boolean {
    return this.preparedBytes !== undefined;
  }

  /** Notes a read. If its answer is in the reply buffer already, returns the length of that. */
  claim(ino: InodeNumber, byteOffset: number, byteCount: number): number | undefined {
    const continues = ino === this.ino && byteOffset === this.nextOffset;
    const prepared = continues && byteCount === this.byteCount ? this.preparedBytes : undefined;
    this.ino = ino;
    this.nextOffset = byteOffset + byteCount;
    this.byteCount = byteCount;
    this.streamBytes = continues ? this.streamBytes + byteCount : 0;
    this.isWanted = this.streamBytes >= MIN_STREAM_BYTES;
    return prepared;
  }

  prepare(): void {
    this.isWanted = false;
    const target = this.replyBody.subarray(0, this.byteCount);
    try {
      const count = this.vm.io.withoutWaiting(() => this.vm.cache(this.ino)?.read(target, this.nextOffset));
      if (count !== COLD_READ) this.preparedBytes = count;
    } catch (error) {
      // The request itself will meet the same error.
      if (!(error instanceof SwapfsError)) throw error;
    }
  }

  forget(): void {
    this.preparedBytes = undefined;
  }
}
