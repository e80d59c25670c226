/**
 * The fixed-size part of every inode, by inode number. A number is in use exactly while its mode is not zero.
 * Numbers are used again; the generation tells the lives of one number apart.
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
  device: 5,
  generation: 6,
  /** Open handles. */
  opens: 7,
  /** The first of the directory entries that name the inode. */
  firstEntry: 8,
  /** 1 for the control directory and its files, which cannot be changed. */
  immutable: 9,
  /** References that a driver holds for the kernel. Two fields wide. */
  references: 10,
  atime: 12,
  mtime: 15,
  ctime: 18,
} as const;

export class InodeTable extends RecordTable {
  private generation = 0;

  constructor() {
    super(Field.ctime + 3);
  }

  create(mode: number, uid: number, gid: number, now: Timestamp): InodeNumber {
    const ino = this.allocate();
    this.set(ino, Field.mode, mode);
    this.set(ino, Field.uid, uid);
    this.set(ino, Field.gid, gid);
    this.generation = (this.generation + 1) | 0;
    this.set(ino, Field.generation, this.generation);
    this.setTime(ino, Field.atime, now);
    this.noteModified(ino, now);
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

  isImmutable(ino: InodeNumber): boolean {
    return this.get(ino, Field.immutable) !== 0;
  }

  /** The former name of `isImmutable`. */
  isSealed(ino: InodeNumber): boolean {
    return this.isImmutable(ino);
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

  noteModified(ino: InodeNumber, now: Timestamp): void {
    this.setTime(ino, Field.mtime, now);
    this.setTime(ino, Field.ctime, now);
  }
}
