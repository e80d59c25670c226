import { SwapfsError } from '../base/errors.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import type { Job } from '../vm/job.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';
import { CAPABILITY_ATTRIBUTE } from './extended-attributes.js';
import type { InodeNumber } from './inode-table.js';
import type { Inodes } from './inodes.js';
import { S_IFDIR } from './mode.js';
import type { TimestampSource } from './timestamps.js';

export const FALLOC_KEEP_SIZE = 0x01;
export const FALLOC_PUNCH_HOLE = 0x02;
const FALLOC_ZERO_RANGE = 0x10;

/** The contents of regular files: their caches, with the times and privileges that a change affects. */
export class Files {
  constructor(
    private readonly vm: VirtualMemory,
    private readonly inodes: Inodes,
    private readonly clock: TimestampSource,
  ) {}

  cacheOf(ino: InodeNumber): AnonymousCache {
    const cache = this.vm.cache(ino);
    if (!cache) throw new SwapfsError(this.inodes.table.typeOf(ino) === S_IFDIR ? 'EISDIR' : 'EINVAL');
    return cache;
  }

  open(ino: InodeNumber): void {
    this.cacheOf(ino);
    this.inodes.addOpens(ino, 1);
  }

  /** A descriptor was closed. */
  flush(ino: InodeNumber): void {
    this.vm.noteClosed(this.cacheOf(ino));
  }

  /** The last descriptor of one `open` was closed. */
  release(ino: InodeNumber): void {
    this.flush(ino);
    this.inodes.addOpens(ino, -1);
  }

  sync(ino: InodeNumber): Job {
    return this.vm.sync(this.cacheOf(ino));
  }

  read(ino: InodeNumber, target: Buffer, byteOffset: number): number {
    const count = this.cacheOf(ino).read(target, byteOffset);
    this.inodes.noteAccessed(ino);
    return count;
  }

  write(ino: InodeNumber, source: Buffer, byteOffset: number): number {
    const count = this.cacheOf(ino).write(source, byteOffset);
    this.noteModified(ino);
    return count;
  }

  /** Stores pages that the kernel had cached. The write itself was earlier, and privileges were dealt with then. */
  writeBack(ino: InodeNumber, source: Buffer, byteOffset: number): number {
    const count = this.cacheOf(ino).write(source, byteOffset);
    this.inodes.table.noteModified(ino, this.clock.next());
    return count;
  }

  truncate(ino: InodeNumber, size: number): void {
    this.cacheOf(ino).resize(size);
    this.noteModified(ino);
  }

  /** `mode` is that of fallocate(2). */
  allocate(ino: InodeNumber, mode: number, byteOffset: number, byteCount: number): void {
    const cache = this.cacheOf(ino);
    const keepSize = (mode & FALLOC_KEEP_SIZE) !== 0;
    const action = mode & ~FALLOC_KEEP_SIZE;
    if (byteCount <= 0) throw new SwapfsError('EINVAL');
    if (action === FALLOC_PUNCH_HOLE && keepSize) {
      cache.punchHole(byteOffset, byteCount);
    } else if (action === 0 || action === FALLOC_ZERO_RANGE) {
      cache.allocate(byteOffset, byteCount, keepSize, action === FALLOC_ZERO_RANGE);
    } else {
      throw new SwapfsError('EOPNOTSUPP');
    }
    this.noteModified(ino);
  }

  /** Whether freeing the file's pages at once could hold up other requests. */
  isLarge(ino: InodeNumber): boolean {
    return (this.vm.cache(ino)?.held.size ?? 0) > this.vm.stepPages;
  }

  private noteModified(ino: InodeNumber): void {
    this.inodes.table.noteModified(ino, this.clock.next());
    this.inodes.attributes.discard(ino, CAPABILITY_ATTRIBUTE);
  }
}
