import { constants } from 'node:fs';
import { PAGE_SIZE, pagesFor } from '../base/units.js';
import type { DriverFileSystem, InodeNumber, Stat } from '../state/driver-port.js';

const SECTOR_BYTES = 512;

/** How a data file was opened. A shared, writable mapping needs `READ_WRITE`, and keeps its handle open. */
export const Access = { READ_ONLY: 0, READ_WRITE: 1, WRITE_ONLY: 2 } as const;

export function accessOf(openFlags: number): number {
  if (openFlags & constants.O_RDWR) return Access.READ_WRITE;
  return openFlags & constants.O_WRONLY ? Access.WRITE_ONLY : Access.READ_ONLY;
}

/** Whether the attributes tell a program that the file is sparse. */
export function showsHoles({ blocks, size }: Stat): boolean {
  return blocks * SECTOR_BYTES < size;
}

/** What is known about a file while it is open for writing. */
interface WrittenFile {
  handles: number;
  readWriteHandles: number;
  /** Its modification time was set after the stores that the kernel has yet to write back. */
  keepsTime: boolean;
  /** A write has taken room. */
  hasGrown: boolean;
  /** A write-back could not be stored. */
  hasLostPages: boolean;
}

/**
 * The files that are open for writing. The kernel reports neither mappings nor dirty pages, so both are inferred from
 * the open handles. It releases the last such handle only after all of the file's dirty pages have been written back.
 */
export class Writers {
  private readonly files = new Map<InodeNumber, WrittenFile>();

  constructor(
    private readonly fs: DriverFileSystem,
    private readonly hasWritebackCache: boolean,
  ) {}

  open(ino: InodeNumber, access: number): void {
    if (access === Access.READ_ONLY) return;
    let file = this.files.get(ino);
    if (!file) {
      file = { handles: 0, readWriteHandles: 0, keepsTime: false, hasGrown: false, hasLostPages: false };
      this.files.set(ino, file);
    }
    file.handles++;
    if (access === Access.READ_WRITE) file.readWriteHandles++;
  }

  release(ino: InodeNumber, access: number): void {
    const file = this.files.get(ino);
    if (!file || access === Access.READ_ONLY) return;
    if (access === Access.READ_WRITE && --file.readWriteHandles === 0) file.keepsTime = false;
    if (--file.handles === 0) this.files.delete(ino);
  }

  /** Nothing if the file is not open for writing. */
  get(ino: InodeNumber): WrittenFile | undefined {
    return this.files.get(ino);
  }

  inodes(): Iterable<InodeNumber> {
    return this.files.keys();
  }

  mayBeMapped(ino: InodeNumber): boolean {
    return (this.files.get(ino)?.readWriteHandles ?? 0) > 0;
  }

  /** Whether the kernel may hold data of the file that it has not written back. */
  mayBeDirty(ino: InodeNumber): boolean {
    return this.hasWritebackCache ? this.files.has(ino) : this.mayBeMapped(ino);
  }

  setKeepsTime(ino: InodeNumber, keepsTime: boolean): void {
    const file = this.files.get(ino);
    if (file) file.keepsTime = keepsTime && file.readWriteHandles > 0;
  }

  /**
   * The attributes to give the kernel. A dirty page may lie in any hole, so a file that may be dirty shows none. With the
   * write-back cache it may also be longer than we know, and `tar --sparse` does not read a file that has no blocks.
   */
  stat(ino: InodeNumber): Stat {
    const stat = this.fs.stat(ino);
    if (!this.mayBeDirty(ino)) return stat;
    const blocks = Math.max(pagesFor(stat.size), this.hasWritebackCache ? 1 : 0) * (PAGE_SIZE / SECTOR_BYTES);
    return blocks > stat.blocks ? { ...stat, blocks } : stat;
  }

  /** Stores a write-back, or the rest of one, as `Files.storeAccepted`. */
  storeWriteBack(ino: InodeNumber, source: Buffer, byteOffset: number): void {
    try {
      this.fs.files.storeAccepted(ino, source, byteOffset);
    } catch (error) {
      const file = this.files.get(ino);
      if (file) file.hasLostPages = true;
      throw error;
    }
  }

  /**
   * Call before a read into the kernel's cache. The kernel reads a page before it maps it, and raises SIGBUS if that
   * fails, which is the only way to stop a program that stores more through a mapping than fits. A `read` sends the same
   * request. So this throws `ENOSPC` only for a hole that there is no room for, in a file that has already lost pages.
   */
  requireRoomToMap(ino: InodeNumber, access: number, byteOffset: number, byteCount: number): void {
    if (access !== Access.READ_WRITE || !this.files.get(ino)?.hasLostPages) return;
    const { files } = this.fs;
    const bytesInFile = Math.min(byteCount, files.sizeOf(ino) - byteOffset);
    if (bytesInFile > 0) files.requireRoom(ino, byteOffset, bytesInFile);
  }
}
