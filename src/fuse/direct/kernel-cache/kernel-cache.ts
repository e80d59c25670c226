import { constants } from 'node:fs';
import type { DriverPort, InodeNumber, Stat } from '../../../state/driver-port.js';
import type { Channel } from '../wire/channel.js';
import { growth } from '../wire/notifications.js';
import { CacheBypass } from './cache-bypass.js';
import { DropBehind } from './drop-behind.js';
import { Invalidations } from './invalidations.js';
import { MappedSeek } from './mapped-seek.js';
import { ReadHoles } from './read-holes.js';
import { Retrievals } from './retrievals.js';
import { WriteBacks } from './write-backs.js';
import { WritebackSpaceGuard } from './writeback-space-guard.js';
import { DataHandle, Writers } from './writers.js';

/** Keeps the kernel's cache of data files and our own contents in agreement. Handlers tell it what passes between them. */
export class KernelCache {
  readonly writers = new Writers();
  readonly invalidations: Invalidations;
  readonly retrievals: Retrievals;
  /** Only with the write-back cache. */
  readonly gate: WritebackSpaceGuard | undefined;
  private readonly writeBacks: WriteBacks | undefined;
  private readonly bypass: CacheBypass;
  private readonly dropBehind: DropBehind;
  private readonly readHoles = new ReadHoles();

  constructor(
    private readonly port: DriverPort,
    private readonly channel: Channel,
    readonly buffersWrites: boolean,
  ) {
    this.invalidations = new Invalidations(channel);
    this.retrievals = new Retrievals(channel);
    this.bypass = new CacheBypass(port.fs, this.invalidations);
    this.dropBehind = new DropBehind(port, this.writers, this.invalidations);
    if (!buffersWrites) return;
    this.writeBacks = new WriteBacks(port, this.writers, this.invalidations, this.retrievals, channel.pageBytes);
    this.gate = new WritebackSpaceGuard(port, this.writers, this.invalidations, this.writeBacks);
  }

  get pageBytes(): number {
    return this.channel.pageBytes;
  }

  /** Returns the `DataHandle` for a file that was just opened. */
  open(ino: InodeNumber, openFlags: number, canMapUncached: boolean = false): number {
    let handle: number = DataHandle.PLAIN;
    if (openFlags & constants.O_RDWR) handle = DataHandle.MAPPABLE;
    else if (openFlags & constants.O_WRONLY && this.buffersWrites) handle = DataHandle.BUFFERING;
    else if (this.bypass.admit(ino, openFlags)) handle = DataHandle.BYPASSING;
    else if (openFlags & constants.O_WRONLY) handle = DataHandle.WRITING_THROUGH;
    else if (canMapUncached && this.bypass.isActive(ino)) handle = DataHandle.FOLLOWING;
    this.writers.count(ino, handle, 1);
    return handle;
  }

  release(ino: InodeNumber, handle: number): void {
    this.writers.count(ino, handle, -1);
    this.gate?.noteReleased(ino);
    if (handle === DataHandle.BYPASSING) this.bypass.release(ino);
  }

  /** The kernel has evicted the inode. */
  forget(ino: InodeNumber): void {
    this.readHoles.forget(ino);
    this.dropBehind.forget(ino);
  }

  stat(ino: InodeNumber): Stat {
    return this.bypass.stat(ino);
  }

  /** Call for each read into the kernel's cache. */
  noteRead(ino: InodeNumber, byteOffset: number, byteCount: number): void {
    this.bypass.noteCached(ino, byteOffset, byteCount);
    this.dropBehind.noteRead(ino, byteOffset, byteCount);
    if (this.port.fs.files.hasHole(ino, byteOffset, byteCount))
      this.readHoles.add(ino, byteOffset, byteOffset + byteCount);
  }

  /**
   * Call for each read that passes the cache by through a following handle, and read no more than the result. A `stat`
   * afterwards must show all that was read, although the writer may not have told the kernel of its new size yet.
   */
  limitFollower(ino: InodeNumber, byteOffset: number, byteCount: number): number {
    const allowed = Math.max(0, Math.min(byteCount, this.stat(ino).size - byteOffset));
    if (allowed > 0) this.invalidations.attributes(ino);
    return allowed;
  }

  /** Call before dirty pages are stored. It may bring `data` up to date. */
  noteWriteBack(ino: InodeNumber, data: Buffer, byteOffset: number): void {
    this.writeBacks?.noteArrival();
    this.gate?.noteStoring(ino);
    this.bypass.overlayUnsettled(ino, data, byteOffset);
  }

  /** Whether a write may be stored after its request has been served. If so, `interceptWrite` will not store it. */
  mayDefer(ino: InodeNumber, handle: number, byteOffset: number): boolean {
    return !this.buffersWrites && !(handle === DataHandle.BYPASSING && this.bypass.meetsCache(ino, byteOffset));
  }

  /** Call before any other write is stored. If it returns a promise, it has stored the write, and that is the count. */
  interceptWrite(ino: InodeNumber, handle: number, data: Buffer, byteOffset: number): Promise<number> | undefined {
    this.gate?.noteStoring(ino);
    if (handle !== DataHandle.BYPASSING) this.bypass.noteCached(ino, byteOffset, data.length);
    else if (this.bypass.meetsCache(ino, byteOffset)) return this.bypass.writeAndSettle(ino, data, byteOffset);
    return undefined;
  }

  /** As `Files.seekData` or `seekHole`, for a file that may be dirty: what only the kernel holds is data too. */
  async seek(ino: InodeNumber, byteOffset: number, wanted: 'data' | 'hole'): Promise<number | undefined> {
    const { files } = this.port.fs;
    const { readHoles, retrievals, writeBacks, pageBytes } = this;
    if (!this.writers.mayBeMapped(ino)) {
      await writeBacks?.flush(ino);
      return wanted === 'data' ? files.seekData(ino, byteOffset) : files.seekHole(ino, byteOffset);
    }
    await writeBacks?.flushAppended(ino);
    return new MappedSeek({ files, readHoles, retrievals, writeBacks, pageBytes }, ino)[wanted](byteOffset);
  }

  /** Makes the kernel write back and drop a file's pages, unless they may be mapped for writing. */
  async drop(ino: InodeNumber): Promise<void> {
    if (this.port.fs.inodes.isReferenced(ino) && !this.writers.mayBeMapped(ino)) await this.invalidations.file(ino);
  }

  /** Tells the kernel a control file's size. It locks a page for that, so no read of the file may be under way. */
  announceSize(ino: InodeNumber, size: number): void {
    const message = growth(ino, size);
    this.channel.send(message, message.length);
  }
}
