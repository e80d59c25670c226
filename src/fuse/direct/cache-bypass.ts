/**
 * Lets write-only descriptors pass the kernel's cache by. That saves a page allocation and a copy for each page
 * written, a request for each new file, and a second copy of the data in RAM.
 *
 * What must hold: once such a write is answered, the kernel holds no older copy of its bytes. Pages get into the kernel
 * only by requests that we see, so each file with such a writer has a mark below which they all lie. A write above the
 * mark is answered at once; one below it, after the kernel has dropped the pages.
 */
import { constants } from 'node:fs';
import type { FileSystem } from '../../fs/filesystem.js';
import { Field, type InodeNumber } from '../../fs/inode-table.js';
import { type PageIndex, pageOf, pagesFor } from '../../swap/units.js';
import type { KernelCache } from './kernel-cache.js';

/** The kernel asks for the `fsync` of an `O_DSYNC` or `O_SYNC` write only when the write goes through its cache. */
const DECIDING_FLAGS = constants.O_WRONLY | constants.O_RDWR | constants.O_DSYNC;

interface Write {
  readonly bytes: Buffer;
  readonly byteOffset: number;
}

interface BypassedFile {
  writers: number;
  /** The mark: the kernel holds no page from here on, once the unsettled writes are done. */
  cachedEnd: PageIndex;
  /** Stored, and waiting for the kernel to drop its pages. */
  readonly unsettled: Write[];
}

export class CacheBypass {
  private readonly files = new Map<InodeNumber, BypassedFile>();

  constructor(
    private readonly fs: FileSystem,
    private readonly kernelCache: KernelCache,
  ) {}

  /** Whether a handle that was just opened passes the cache by. It does not if another handle uses that cache. */
  admit(ino: InodeNumber, openFlags: number): boolean {
    if ((openFlags & DECIDING_FLAGS) !== constants.O_WRONLY) return false;
    const file = this.files.get(ino) ?? { writers: 0, cachedEnd: this.endOf(ino), unsettled: [] };
    if (this.openCount(ino) !== file.writers + 1) return false;
    file.writers++;
    this.files.set(ino, file);
    return true;
  }

  release(ino: InodeNumber): void {
    const file = this.files.get(ino);
    if (file && --file.writers === 0) this.files.delete(ino);
  }

  /** Call for each read, and for each write through the cache. */
  noteCached(ino: InodeNumber, endOffset: number): void {
    const file = this.files.get(ino);
    if (file) file.cachedEnd = Math.max(file.cachedEnd, pagesFor(endOffset));
  }

  /** The kernel drops its pages past a new size by itself. */
  noteResized(ino: InodeNumber): void {
    const file = this.files.get(ino);
    if (file) file.cachedEnd = Math.min(file.cachedEnd, this.endOf(ino));
  }

  /** Whether a bypassing write needs `settle` before its answer. */
  meetsCache(ino: InodeNumber, byteOffset: number): boolean {
    const file = this.files.get(ino);
    return file !== undefined && (pageOf(byteOffset) < file.cachedEnd || file.unsettled.length > 0);
  }

  /** Has the kernel drop the pages of a write that is stored. */
  async settle(ino: InodeNumber, bytes: Buffer, byteOffset: number): Promise<void> {
    const file = this.files.get(ino);
    if (!file) return;
    const first = pageOf(byteOffset);
    const writeEnd = pagesFor(byteOffset + bytes.length);
    // With no reader to mind, dropping all up to the mark spares later writes this wait.
    const end = this.openCount(ino) === file.writers ? Math.max(writeEnd, file.cachedEnd) : writeEnd;
    if (end >= file.cachedEnd) file.cachedEnd = Math.min(file.cachedEnd, first);
    file.unsettled.push({ bytes: Buffer.from(bytes), byteOffset });
    await this.kernelCache.forgetPages(ino, { first, end });
    file.unsettled.shift();
  }

  /** A page that is dirty through a mapping is written back as it is dropped, and must not undo the write. */
  overlayUnsettled(ino: InodeNumber, writtenBack: Buffer, byteOffset: number): void {
    for (const write of this.files.get(ino)?.unsettled ?? []) {
      const ahead = write.byteOffset - byteOffset;
      if (ahead >= writtenBack.length || -ahead >= write.bytes.length) continue;
      write.bytes.copy(writtenBack, Math.max(0, ahead), Math.max(0, -ahead));
    }
  }

  private endOf(ino: InodeNumber): PageIndex {
    return pagesFor(this.fs.files.cacheOf(ino).size);
  }

  private openCount(ino: InodeNumber): number {
    return this.fs.inodes.table.get(ino, Field.opens);
  }
}
