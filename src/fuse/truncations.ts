import { S_IFREG } from '../fs/mode.js';
import type { DriverFileSystem, InodeNumber, Job } from '../state/driver-port.js';
import { UnfinishedCalls } from './unfinished-calls.js';

/**
 * The kernel lowers its size of a file only after the truncate is answered. Until then it takes a short read for a hole,
 * and hands the reader zeros. So reads of what was cut off wait for that thread. It does not sleep before it has set the
 * size, and then sleeps on the page of such a read.
 */
export class Truncations {
  /** The size that each file is being shrunk to, in steps. */
  private readonly shrinking = new Map<InodeNumber, number>();
  private readonly answered = new UnfinishedCalls('R');

  constructor(private readonly fs: DriverFileSystem) {}

  /** As `Files.shrinkInSteps`. `note` must follow, unless this throws. */
  *shrinkInSteps(ino: InodeNumber, size: number): Job {
    this.shrinking.set(ino, size);
    try {
      yield* this.fs.files.shrinkInSteps(ino, size);
    } catch (error) {
      this.shrinking.delete(ino);
      throw error;
    }
  }

  /** Call just before the size is set and the truncate answered. */
  note(ino: InodeNumber, size: number, pid: number): void {
    const { inodes, files } = this.fs;
    const hasShrunk = this.shrinking.delete(ino);
    if (hasShrunk || (inodes.typeOf(ino) === S_IFREG && !inodes.isImmutable(ino) && size < files.sizeOf(ino)))
      this.answered.add(ino, pid);
    // The earlier truncate has let go of the inode's lock.
    else this.answered.delete(ino);
  }

  /** The kernel sends no write until it has set the size. */
  noteWrite(ino: InodeNumber): void {
    this.answered.delete(ino);
  }

  /** Whether a read that ends there must wait. */
  delays(ino: InodeNumber, end: number, readerPid?: number): boolean {
    const size = this.shrinking.get(ino);
    if (size !== undefined) return end > size;
    return end > this.fs.files.sizeOf(ino) && this.answered.has(ino, readerPid);
  }
}
