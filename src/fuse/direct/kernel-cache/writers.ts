import type { InodeNumber } from '../../../state/driver-port.js';

/** The handle of a data file says only how it uses the kernel's cache. */
export const DataHandle = {
  /** Read-only. */
  PLAIN: 0,
  /** Open for reading and writing, which a shared, writable mapping needs. The kernel does not say if one is made. */
  MAPPABLE: 1,
  /** See `CacheBypass`. */
  BYPASSING: 2,
  /** Write-only, with the write-back cache. */
  BUFFERING: 3,
  /** Write-only. It writes through the cache, and leaves no dirty page there. */
  WRITING_THROUGH: 4,
  /** Read-only, and opened beside a bypassing handle. See `CacheBypass`. */
  FOLLOWING: 5,
} as const;

interface OpenFile {
  handles: number;
  mappable: number;
  keepsTime: boolean;
}

/** The files that are open for writing, and those of which the kernel may hold dirty pages. A mapping keeps its handle open. */
export class Writers {
  private readonly files = new Map<InodeNumber, OpenFile>();
  private readonly writableHandles = new Map<InodeNumber, number>();

  /** `change` is 1 when the handle is opened, and -1 when it is released. */
  count(ino: InodeNumber, handle: number, change: number): void {
    if (handle === DataHandle.PLAIN || handle === DataHandle.FOLLOWING) return;
    const writable = (this.writableHandles.get(ino) ?? 0) + change;
    if (writable > 0) this.writableHandles.set(ino, writable);
    else this.writableHandles.delete(ino);
    if (handle !== DataHandle.MAPPABLE && handle !== DataHandle.BUFFERING) return;
    const file = this.files.get(ino) ?? { handles: 0, mappable: 0, keepsTime: false };
    file.handles += change;
    if (handle === DataHandle.MAPPABLE) file.mappable += change;
    if (file.handles > 0) this.files.set(ino, file);
    else this.files.delete(ino);
  }

  get inodeCount(): number {
    return this.files.size;
  }

  inodes(): Iterable<InodeNumber> {
    return this.files.keys();
  }

  isOpenForWriting(ino: InodeNumber): boolean {
    return this.writableHandles.has(ino);
  }

  mayBeDirty(ino: InodeNumber): boolean {
    return this.files.has(ino);
  }

  mayBeMapped(ino: InodeNumber): boolean {
    return (this.files.get(ino)?.mappable ?? 0) > 0;
  }

  /** Whether the modification time was set after the stores that the kernel has yet to write back. */
  keepsTime(ino: InodeNumber): boolean {
    return this.files.get(ino)?.keepsTime ?? false;
  }

  setKeepsTime(ino: InodeNumber, keepsTime: boolean): void {
    const file = this.files.get(ino);
    if (file) file.keepsTime = keepsTime;
  }
}
