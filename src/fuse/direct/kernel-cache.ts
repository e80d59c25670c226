import { S_IFMT, S_IFREG } from '../../fs/mode.js';
import type { DriverFileSystem, DriverPort, InodeNumber } from '../../state/driver-port.js';
import { Truncations } from '../truncations.js';
import { UnfinishedCalls } from '../unfinished-calls.js';
import { Access, showsHoles, Writers } from '../writers.js';
import type { Channel } from './wire/channel.js';
import { attributeInvalidation, lastByteStore } from './wire/notifications.js';
import type { KernelStat } from './wire/reply.js';
import { WritebackSpaceGuard } from './writeback-space-guard.js';

/**
 * Keeps the kernel's cached attributes true, and tells it when to drop its pages. The pages need no other care, since
 * every write goes through them.
 *
 * No message from here may make the kernel wait for one of our answers. That wait cannot be killed, and the waiting
 * thread would keep `/dev/fuse` open, so a killed daemon would hang its clients. Invalidating data waits for locked
 * pages, and invalidating a name waits for its directory, so neither is ever sent.
 */
export class KernelCache {
  readonly writers: Writers;
  readonly truncations: Truncations;
  /** Only with the write-back cache. */
  readonly spaceGuard: WritebackSpaceGuard | undefined;
  private readonly fs: DriverFileSystem;
  private readonly toDrop = new Set<InodeNumber>();
  /** Opens that drop the file's pages, which can sleep on a locked one. */
  private readonly dropping = new UnfinishedCalls('RD');

  constructor(
    port: DriverPort,
    private readonly channel: Channel,
    readonly hasWritebackCache: boolean,
  ) {
    this.fs = port.fs;
    this.writers = new Writers(port.fs, hasWritebackCache);
    this.truncations = new Truncations(port.fs);
    if (hasWritebackCache)
      this.spaceGuard = new WritebackSpaceGuard(port, this.writers, (ino) => this.invalidateAttributes(ino));
  }

  get pageBytes(): number {
    return this.channel.pageBytes;
  }

  /** Whether an open must wait, since pages that it maps could be dropped by an earlier open. */
  delaysOpen(ino: InodeNumber, access: number, pid?: number): boolean {
    if (this.fs.inodes.openCount(ino) === 0) this.dropping.delete(ino);
    return access === Access.READ_WRITE && this.dropping.has(ino, pid);
  }

  /** Call before an `OPEN` is answered. Returns whether the kernel may keep the file's pages. */
  open(ino: InodeNumber, access: number, pid: number): boolean {
    // The kernel would drop even a mapped page that is pinned for I/O, and lose what that I/O delivers.
    const drops = !this.writers.mayBeMapped(ino) && this.toDrop.delete(ino);
    if (drops) this.dropping.add(ino, pid);
    this.writers.open(ino, access);
    if (this.hasWritebackCache && access !== Access.READ_ONLY) {
      // A buffered write leaves the cached block count as it is, which for an empty file is 0.
      if (this.fs.files.sizeOf(ino) === 0) this.invalidateAttributes(ino);
      else this.spaceGuard?.forceGetattr(ino);
    }
    return !drops;
  }

  /** Call before a `RELEASE` is answered. */
  release(ino: InodeNumber, access: number): void {
    const blocksShown = this.writers.mayBeDirty(ino) ? this.writers.stat(ino).blocks : undefined;
    this.writers.release(ino, access);
    if (blocksShown !== undefined && blocksShown !== this.writers.stat(ino).blocks) this.invalidateAttributes(ino);
  }

  /** The kernel has evicted the inode. */
  forget(ino: InodeNumber): void {
    this.toDrop.delete(ino);
  }

  /** Attributes that show holes are not cached, since they stop being true once the file is opened and mapped. */
  stat(ino: InodeNumber): KernelStat {
    const stat = this.writers.stat(ino);
    return (stat.mode & S_IFMT) === S_IFREG && showsHoles(stat) ? { ...stat, isVolatile: true } : stat;
  }

  /** Has the kernel drop the file's pages at its next open, in the opener's own thread. */
  dropAtNextOpen(ino: InodeNumber): void {
    if (this.fs.inodes.isReferenced(ino)) this.toDrop.add(ino);
  }

  /**
   * Locks no page. The file must be open, or a request about it unanswered: the kernel would wait for an inode that it
   * is evicting, and the eviction may be waiting for us.
   */
  invalidateAttributes(ino: InodeNumber): void {
    this.send(attributeInvalidation(ino));
  }

  /**
   * Raises the kernel's size of a control file, which locks a page. Call only while the node has no other handle:
   * a page stays locked across a request only for a read or a page fault, which needs one.
   */
  announceSize(nodeId: number, size: number): void {
    this.send(lastByteStore(nodeId, size));
  }

  private send(message: Buffer): void {
    this.channel.send(message, message.length);
  }
}
