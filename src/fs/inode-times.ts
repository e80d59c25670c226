import { constants } from 'node:fs';
import { Field, Flag, type InodeNumber, type InodeTable } from './inode-table.js';
import { S_IFREG } from './mode.js';
import { isAfter, type Timestamp, type TimestampSource } from './timestamps.js';

const ATIME_REFRESH_SECONDS = 24 * 60 * 60;
const MAX_NANOSECONDS = 999_999_999;

export interface TimeChanges {
  atime?: Timestamp | 'now';
  mtime?: Timestamp | 'now';
  ctime?: Timestamp;
}

/** Decides when the times of an inode move. A caller that changes several inodes at once passes them one `now`. */
export class InodeTimes {
  private kernelKeepsFileTimes = false;

  constructor(
    private readonly table: InodeTable,
    private readonly stamps: TimestampSource,
    /** Milliseconds since 1970. Cheaper than a stamp. */
    private readonly clock: () => number,
    /** False for `noatime`. */
    public tracksAccess: boolean,
  ) {}

  /**
   * With the write-back cache the kernel stamps regular files itself, shows its own mtime and ctime, and sends them to
   * us. A timestamp of ours would appear once the kernel evicts the inode, so from now on we set none.
   */
  leaveFileTimesToKernel(): void {
    this.kernelKeepsFileTimes = true;
  }

  now(): Timestamp {
    return this.stamps.next();
  }

  /** The content has changed. */
  noteModified(ino: InodeNumber, now?: Timestamp): void {
    if (this.isStampedByKernel(ino)) return;
    const stamp = now ?? this.now();
    this.table.setTime(ino, Field.mtime, stamp);
    this.table.setTime(ino, Field.ctime, stamp);
  }

  /** As `noteModified`. Between writes with no `stat` or open, a slightly old timestamp is good enough. */
  noteWritten(ino: InodeNumber): void {
    if (this.table.hasFlag(ino, Flag.streaming)) this.noteModified(ino, this.stamps.recent());
    else {
      this.noteModified(ino);
      this.table.setFlag(ino, Flag.streaming, !this.kernelKeepsFileTimes);
    }
  }

  /** The file was opened or its times were read, so its next write gets a stamp of its own. */
  noteObserved(ino: InodeNumber): void {
    this.table.setFlag(ino, Flag.streaming, false);
  }

  /** An attribute or a name has changed. */
  noteChanged(ino: InodeNumber, now?: Timestamp): void {
    if (!this.isStampedByKernel(ino)) this.table.setTime(ino, Field.ctime, now ?? this.nextChangeTime(ino));
  }

  /** Follows `relatime`: only a time that is older than the last change, or than a day, is renewed. */
  noteAccessed(ino: InodeNumber, openFlags: number = 0): void {
    if (!this.tracksAccess || openFlags & constants.O_NOATIME) return;
    const { table } = this;
    const atime = table.time(ino, Field.atime);
    const isFresh = isAfter(atime, table.time(ino, Field.mtime)) && isAfter(atime, table.time(ino, Field.ctime));
    if (isFresh && this.clock() / 1000 - atime.seconds < ATIME_REFRESH_SECONDS) return;
    table.setTime(ino, Field.atime, this.now());
  }

  /** Sets the times that are given. The change time moves in any case. */
  set(ino: InodeNumber, { atime, mtime, ctime }: TimeChanges): void {
    const now = atime === 'now' || mtime === 'now' ? this.now() : undefined;
    if (atime) this.table.setTime(ino, Field.atime, atime === 'now' ? (now as Timestamp) : atime);
    if (mtime) this.table.setTime(ino, Field.mtime, mtime === 'now' ? (now as Timestamp) : mtime);
    if (ctime) this.table.setTime(ino, Field.ctime, ctime);
    else this.noteChanged(ino, now);
  }

  /** Builds order files by mtime, so a recent stamp will do for ctime alone. It must still show the change. */
  private nextChangeTime(ino: InodeNumber): Timestamp {
    const recent = this.stamps.recent();
    const { seconds, nanoseconds } = this.table.time(ino, Field.ctime);
    if (recent.seconds !== seconds || recent.nanoseconds > nanoseconds) return recent;
    return nanoseconds < MAX_NANOSECONDS ? { seconds, nanoseconds: nanoseconds + 1 } : this.now();
  }

  private isStampedByKernel(ino: InodeNumber): boolean {
    return this.kernelKeepsFileTimes && this.table.typeOf(ino) === S_IFREG;
  }
}
