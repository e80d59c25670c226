/**
 * Lets the write-only descriptor that fills an empty file pass the kernel's cache by. That saves a page allocation and
 * a copy for each page written, a request for each new file, and a second copy of the data in RAM.
 *
 * Descriptors that are opened later use the cache, and must not notice. Pages get into the kernel only by requests that
 * we see, so each such file has a mark below which they all lie. A write above the mark is answered at once. One below
 * it is stored, and is unsettled until the kernel has invalidated its pages. Until then the write is not answered, the
 * size that it adds is not shown, and an older page that is written back does not undo it.
 *
 * One race is left: a reader that took the old last page just before it was invalidated can copy its zeros once the
 * size has grown. So read-only descriptors that are opened meanwhile, as by `tail -f`, pass the cache by too, on
 * kernels that can still map them.
 */
import { constants } from 'node:fs';
import { PAGE_SIZE, type PageIndex, pageOf, pagesFor } from '../../../base/units.js';
import type { DriverFileSystem, InodeNumber, Stat } from '../../../state/driver-port.js';
import type { Invalidations } from './invalidations.js';

const { O_WRONLY, O_RDWR, O_APPEND, O_DSYNC } = constants;
/**
 * A file that is appended to is often read as it grows, which would make its writes wait. And the kernel asks for the
 * `fsync` of an `O_DSYNC` or `O_SYNC` write only when that goes through its cache.
 */
const DECIDING_FLAGS = O_WRONLY | O_RDWR | O_APPEND | O_DSYNC;

interface UnsettledWrite {
  readonly bytes: Buffer;
  readonly byteOffset: number;
  readonly sizeBefore: number;
  /** Its pages that the kernel has not fetched anew. */
  readonly stalePages: Set<PageIndex>;
}

interface BypassedFile {
  /** The mark: the kernel holds no page from here on, other than those of unsettled writes. */
  cachedEnd: PageIndex;
  /** Oldest first. */
  readonly unsettled: UnsettledWrite[];
}

export class CacheBypass {
  private readonly files = new Map<InodeNumber, BypassedFile>();

  constructor(
    private readonly fs: DriverFileSystem,
    private readonly invalidations: Invalidations,
  ) {}

  /** Whether a handle that was just opened passes the cache by. If so, `release` must follow when it is closed. */
  admit(ino: InodeNumber, openFlags: number): boolean {
    const admitted = (openFlags & DECIDING_FLAGS) === O_WRONLY && this.isOpenOnce(ino) && this.sizeOf(ino) === 0;
    if (admitted) this.files.set(ino, { cachedEnd: 0, unsettled: [] });
    return admitted;
  }

  isActive(ino: InodeNumber): boolean {
    return this.files.has(ino);
  }

  release(ino: InodeNumber): void {
    this.files.delete(ino);
  }

  /** Call for each read into the kernel's cache, and each write through it. */
  noteCached(ino: InodeNumber, byteOffset: number, byteCount: number): void {
    const file = this.files.get(ino);
    if (!file) return;
    const end = pagesFor(byteOffset + byteCount);
    file.cachedEnd = Math.max(file.cachedEnd, end);
    for (const { stalePages } of file.unsettled) {
      for (let page = pageOf(byteOffset); page < end; page++) stalePages.delete(page);
    }
  }

  /** Whether a bypassing write must be made with `writeAndSettle`. */
  meetsCache(ino: InodeNumber, byteOffset: number): boolean {
    const file = this.files.get(ino);
    return file !== undefined && (pageOf(byteOffset) < file.cachedEnd || file.unsettled.length > 0);
  }

  /** Stores at once or throws, as `Files.write`. The count is delivered when the kernel has invalidated the pages. */
  writeAndSettle(ino: InodeNumber, source: Buffer, byteOffset: number): Promise<number> {
    const file = this.files.get(ino) as BypassedFile;
    const sizeBefore = this.sizeOf(ino);
    const count = this.fs.files.write(ino, source, byteOffset);
    const first = pageOf(byteOffset);
    const writeEnd = pagesFor(byteOffset + count);
    const stalePages = new Set(Array.from({ length: writeEnd - first }, (_, index) => first + index));
    file.unsettled.push({ bytes: Buffer.from(source.subarray(0, count)), byteOffset, sizeBefore, stalePages });
    // Nobody else has the file open, so invalidate every cached page; later writes then need not wait.
    const end = this.isOpenOnce(ino) ? Math.max(writeEnd, file.cachedEnd) : writeEnd;
    if (end >= file.cachedEnd) file.cachedEnd = Math.min(file.cachedEnd, first);
    return this.invalidations.range(ino, first, end).then(() => {
      file.unsettled.shift();
      return count;
    });
  }

  /** The attributes to give the kernel. With a new size too early, it would serve the zeros that end its old last page. */
  stat(ino: InodeNumber): Stat {
    const stat = this.fs.stat(ino);
    const oldest = this.files.get(ino)?.unsettled.at(0);
    return oldest ? { ...stat, size: Math.min(stat.size, oldest.sizeBefore) } : stat;
  }

  /** A page that is dirty through a mapping is written back as it is dropped. This adds the writes that it lacks. */
  overlayUnsettled(ino: InodeNumber, writtenBack: Buffer, byteOffset: number): void {
    for (const write of this.files.get(ino)?.unsettled ?? []) {
      for (const page of write.stalePages) {
        const from = Math.max(page * PAGE_SIZE, write.byteOffset, byteOffset);
        const to = Math.min((page + 1) * PAGE_SIZE, byteOffset + writtenBack.length);
        if (from < to)
          write.bytes.subarray(from - write.byteOffset, to - write.byteOffset).copy(writtenBack, from - byteOffset);
      }
    }
  }

  private sizeOf(ino: InodeNumber): number {
    return this.fs.files.sizeOf(ino);
  }

  private isOpenOnce(ino: InodeNumber): boolean {
    return this.fs.inodes.openCount(ino) === 1;
  }
}
