import { SwapfsError } from '../../base/errors.js';
import type { InodeNumber } from '../../state/driver-port.js';
import { Access } from '../writers.js';

export interface OpenFile {
  readonly ino: InodeNumber;
  readonly access: number;
  /** The directory entry that it was opened through, as `Paths.entryOf`. */
  entry: string;
}

/**
 * The open data files. libfuse gives each hard link a kernel inode of its own, with its own page cache, and nothing can
 * invalidate one while it is open. So this also tells what would leave one of those caches wrong.
 */
export class Handles {
  private readonly files: (OpenFile | undefined)[] = [undefined];
  private readonly free: number[] = [];
  private readonly byInode = new Map<InodeNumber, Set<OpenFile>>();

  /** Returns a small number, never 0. */
  add(file: OpenFile): number {
    const handle = this.free.pop() ?? this.files.length;
    this.files[handle] = file;
    this.byInode.set(file.ino, (this.byInode.get(file.ino) ?? new Set<OpenFile>()).add(file));
    return handle;
  }

  get(handle: number): OpenFile {
    const file = this.files[handle];
    if (!file) throw new SwapfsError('EBADF');
    return file;
  }

  remove(handle: number): OpenFile {
    const file = this.get(handle);
    this.files[handle] = undefined;
    this.free.push(handle);
    const others = this.byInode.get(file.ino);
    others?.delete(file);
    if (others?.size === 0) this.byInode.delete(file.ino);
    return file;
  }

  rename(ino: InodeNumber, from: string, to: string): void {
    for (const file of this.byInode.get(ino) ?? []) if (file.entry === from) file.entry = to;
  }

  isOpenElsewhere(ino: InodeNumber, entry: string): boolean {
    return this.throughOtherLinks(ino, entry).length > 0;
  }

  /**
   * Readers can share a file with one writer that appends, since the kernel drops a cache when it sees a new size.
   * `O_RDWR` allows a mapping, whose stores cannot be seen or refused.
   */
  conflicts({ ino, access, entry }: OpenFile): boolean {
    return this.throughOtherLinks(ino, entry).some(
      (other) =>
        access === Access.READ_WRITE ||
        other.access === Access.READ_WRITE ||
        (access === Access.WRITE_ONLY && other.access === Access.WRITE_ONLY),
    );
  }

  private throughOtherLinks(ino: InodeNumber, entry: string): OpenFile[] {
    return [...(this.byInode.get(ino) ?? [])].filter((file) => file.entry !== entry);
  }
}
