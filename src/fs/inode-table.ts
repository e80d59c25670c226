/**
 * The fixed-size part of every inode, by inode number. A number is in use exactly while its mode is not zero.
 * Numbers are used again; the generation tells apart the files that have had one number. An inode takes 96 bytes.
 */
import { SwapfsError } from '../base/errors.js';
import { RecordTable } from '../base/record-table.js';
import { S_IFMT } from './mode.js';
import type { Timestamp } from './timestamps.js';

export type InodeNumber = number;

export const ROOT: InodeNumber = 1;

/** Field 0 links free records. Times take three fields: seconds in two, then nanoseconds. */
export const Field = {
  mode: 1,
  uid: 2,
  gid: 3,
  linkCount: 4,
  /** The number of a device node. */
  device: 5,
  /** A directory has no device number, and keeps its count of scan epochs in that place. */
  pastEpochs: 5,
  generation: 6,
  /** Open handles of a regular file. */
  opens: 7,
  /** The first of the directory entries that name the inode. */
  firstEntry: 8,
  flags: 9,
  /** References that a driver holds for the kernel. Two fields wide. */
  references: 10,
  atime: 12,
  mtime: 15,
  ctime: 18,
  birthTime: 21,
} as const;

export const Flag = {
  /** The control directory and its files, which cannot be changed. */
  immutable: 1,
  /** A directory of which a scan has begun in its current epoch. */
  scanned: 2,
  /** A file that has been written, with no open or `stat` since. */
  streaming: 4,
} as const;

export class InodeTable extends RecordTable {
  private generation = 0;

  constructor() {
    super(Field.birthTime + 3);
  }

  create(mode: number, uid: number, gid: number, now: Timestamp): InodeNumber {
    const ino = this.allocate();
    this.set(ino, Field.mode, mode);
    this.set(ino, Field.uid, uid);
    this.set(ino, Field.gid, gid);
    // The first is the root's, which the kernel requires to be 0.
    this.set(ino, Field.generation, this.generation);
    this.generation = (this.generation + 1) | 0;
    for (let field = Field.atime; field <= Field.birthTime; field += 3) this.setTime(ino, field, now);
    return ino;
  }

  exists(ino: InodeNumber): boolean {
    return ino >= ROOT && ino < this.idLimit && this.get(ino, Field.mode) !== 0;
  }

  require(ino: InodeNumber): void {
    if (!this.exists(ino)) throw new SwapfsError('ESTALE');
  }

  typeOf(ino: InodeNumber): number {
    return this.get(ino, Field.mode) & S_IFMT;
  }

  hasFlag(ino: InodeNumber, flag: number): boolean {
    return (this.get(ino, Field.flags) & flag) !== 0;
  }

  setFlag(ino: InodeNumber, flag: number, isSet: boolean): void {
    const flags = this.get(ino, Field.flags);
    this.set(ino, Field.flags, isSet ? flags | flag : flags & ~flag);
  }

  isImmutable(ino: InodeNumber): boolean {
    return this.hasFlag(ino, Flag.immutable);
  }

  requireMutable(ino: InodeNumber): void {
    if (this.isImmutable(ino)) throw new SwapfsError('EPERM', 'the control directory cannot be changed');
  }

  time(ino: InodeNumber, field: number): Timestamp {
    return { seconds: this.getWide(ino, field), nanoseconds: this.get(ino, field + 2) };
  }

  setTime(ino: InodeNumber, field: number, { seconds, nanoseconds }: Timestamp): void {
    this.setWide(ino, field, seconds);
    this.set(ino, field + 2, nanoseconds);
  }
}
