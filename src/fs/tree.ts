import { SwapfsError } from '../base/errors.js';
import type { Name } from '../base/escape.js';
import { NONE } from '../base/record-table.js';
import { DirectoryEntries } from './directory-entries.js';
import { Field, type InodeNumber, type InodeTable, ROOT } from './inode-table.js';
import { type Inodes, type NewInode, symlinkCost } from './inodes.js';
import { type MetadataBudget, STRING_OVERHEAD_BYTES } from './metadata-budget.js';
import { S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFMT, S_IFREG, S_IFSOCK, S_ISGID } from './mode.js';
import type { TimestampSource } from './timestamps.js';

export const MAX_NAME_BYTES = 255;
export const RENAME_NOREPLACE = 1;
export const RENAME_EXCHANGE = 2;

const MAX_SYMLINK_BYTES = 4095;
const TYPES: readonly number[] = [S_IFREG, S_IFDIR, S_IFLNK, S_IFCHR, S_IFBLK, S_IFIFO, S_IFSOCK];
/** `.` and `..` take the first two positions of a listing. */
const DOT_ENTRIES = 2;

export function nameCost(name: Name): number {
  return name.length + STRING_OVERHEAD_BYTES;
}

/** Directories and names. Permissions are the kernel's to check. An operation that throws has changed nothing. */
export class Tree {
  readonly entries: DirectoryEntries;
  private readonly table: InodeTable;

  constructor(
    private readonly inodes: Inodes,
    private readonly budget: MetadataBudget,
    private readonly clock: TimestampSource,
  ) {
    this.table = inodes.table;
    this.entries = new DirectoryEntries(inodes.table, budget);
  }

  /** The inode of that name, or `NONE`. */
  lookup(parent: InodeNumber, name: Name): InodeNumber {
    const entry = this.find(parent, name);
    return entry === NONE ? NONE : this.entries.inodeOf(entry);
  }

  /** Follows names from the root, without following symlinks. */
  resolve(names: readonly Name[]): InodeNumber {
    let ino = ROOT;
    for (const name of names) {
      if (name === '..') ino = this.parentOf(ino);
      else if (name !== '' && name !== '.') ino = this.entries.inodeOf(this.existing(ino, name));
    }
    return ino;
  }

  /** One of the inode's paths from the root, or nothing if it has no name. */
  pathOf(ino: InodeNumber): Name | undefined {
    const names: Name[] = [];
    for (let at = ino; at !== ROOT; ) {
      const entry = this.table.get(at, Field.firstEntry);
      if (entry === NONE) return undefined;
      names.push(this.entries.nameOf(entry));
      at = this.entries.parentOf(entry);
    }
    return `/${names.reverse().join('/')}`;
  }

  /** Visits `.`, `..` and the entries from position `from` on, until `visit` returns false. */
  list(directory: InodeNumber, from: number, visit: (name: Name, ino: InodeNumber, resumeAt: number) => boolean): void {
    this.requireDirectory(directory);
    if (from < 1 && !visit('.', directory, 1)) return;
    if (from < 2 && !visit('..', this.parentOf(directory), 2)) return;
    this.entries.list(directory, from - DOT_ENTRIES, (entry, resumeAt) =>
      visit(this.entries.nameOf(entry), this.entries.inodeOf(entry), resumeAt + DOT_ENTRIES),
    );
  }

  create(parent: InodeNumber, name: Name, given: NewInode): InodeNumber {
    const inode = given.sealed ? { ...given, immutable: true } : given;
    const type = inode.mode & S_IFMT;
    if (!TYPES.includes(type) || (type === S_IFLNK) !== Boolean(inode.symlinkTarget)) throw new SwapfsError('EINVAL');
    if ((inode.symlinkTarget?.length ?? 0) > MAX_SYMLINK_BYTES) throw new SwapfsError('ENAMETOOLONG');
    this.requireFreeName(parent, name);
    if (!inode.immutable) this.table.requireMutable(parent);
    this.budget.require(nameCost(name) + symlinkCost(inode.symlinkTarget));
    const ino = this.inodes.create(this.inheritGroup(parent, inode));
    this.addEntry(parent, name, ino);
    if (type === S_IFDIR) {
      this.inodes.addLinks(ino, 1);
      this.inodes.addLinks(parent, 1);
    }
    this.table.noteModified(parent, this.clock.next());
    return ino;
  }

  /** A regular file with no name and one open handle, for `O_TMPFILE`. */
  createUnnamed(parent: InodeNumber, inode: NewInode): InodeNumber {
    this.requireDirectory(parent);
    this.table.requireMutable(parent);
    const ino = this.inodes.create(this.inheritGroup(parent, inode));
    this.inodes.addOpens(ino, 1);
    this.inodes.addLinks(ino, -1);
    return ino;
  }

  link(ino: InodeNumber, parent: InodeNumber, name: Name): void {
    this.requireFreeName(parent, name);
    this.table.requireMutable(parent);
    this.table.requireMutable(ino);
    if (this.isDirectory(ino)) throw new SwapfsError('EPERM');
    this.budget.require(nameCost(name));
    this.addEntry(parent, name, ino);
    this.inodes.addLinks(ino, 1);
    this.noteRelinked(ino, parent);
  }

  unlink(parent: InodeNumber, name: Name): void {
    this.remove(parent, name, false);
  }

  removeDirectory(parent: InodeNumber, name: Name): void {
    this.remove(parent, name, true);
  }

  rename(oldParent: InodeNumber, oldName: Name, newParent: InodeNumber, newName: Name, flags: number): void {
    if (flags !== 0 && flags !== RENAME_NOREPLACE && flags !== RENAME_EXCHANGE) throw new SwapfsError('EINVAL');
    const source = this.existing(oldParent, oldName);
    const target = flags === RENAME_EXCHANGE ? this.existing(newParent, newName) : this.find(newParent, newName);
    if (target !== NONE && flags === RENAME_NOREPLACE) throw new SwapfsError('EEXIST');
    const moved = this.entries.inodeOf(source);
    const other = target === NONE ? NONE : this.entries.inodeOf(target);
    for (const ino of [moved, newParent, other || moved]) this.table.requireMutable(ino);
    if (moved === other) return;
    if (oldParent !== newParent) this.requireNotAbove(moved, newParent);

    if (flags === RENAME_EXCHANGE) {
      if (oldParent !== newParent) this.requireNotAbove(other, oldParent);
      this.entries.retarget(source, other);
      this.entries.retarget(target, moved);
      this.moveParentLink(other, newParent, oldParent);
      this.noteRelinked(other, oldParent);
    } else if (other === NONE) {
      this.requireFreeName(newParent, newName);
      this.budget.require(nameCost(newName) - nameCost(oldName));
      this.removeEntry(source);
      this.addEntry(newParent, newName, moved);
    } else {
      this.requireRemovable(other, this.isDirectory(moved));
      this.removeEntry(source);
      this.entries.retarget(target, moved);
      this.dropLink(other, newParent);
    }
    this.moveParentLink(moved, oldParent, newParent);
    this.table.noteModified(oldParent, this.clock.next());
    this.noteRelinked(moved, newParent);
  }

  private isDirectory(ino: InodeNumber): boolean {
    return this.table.typeOf(ino) === S_IFDIR;
  }

  private parentOf(directory: InodeNumber): InodeNumber {
    const entry = this.table.get(directory, Field.firstEntry);
    return entry === NONE ? directory : this.entries.parentOf(entry);
  }

  private requireDirectory(ino: InodeNumber): void {
    if (!this.isDirectory(ino)) throw new SwapfsError('ENOTDIR');
  }

  private find(parent: InodeNumber, name: Name): number {
    this.requireDirectory(parent);
    if (name.length > MAX_NAME_BYTES) throw new SwapfsError('ENAMETOOLONG');
    return this.entries.find(parent, name);
  }

  private existing(parent: InodeNumber, name: Name): number {
    const entry = this.find(parent, name);
    if (entry === NONE) throw new SwapfsError('ENOENT');
    return entry;
  }

  private requireFreeName(parent: InodeNumber, name: Name): void {
    if (this.find(parent, name) !== NONE || name === '.' || name === '..') throw new SwapfsError('EEXIST');
    if (name === '' || name.includes('/')) throw new SwapfsError('EINVAL');
    if (this.table.get(parent, Field.linkCount) === 0) throw new SwapfsError('ENOENT');
  }

  private requireRemovable(ino: InodeNumber, asDirectory: boolean): void {
    this.table.requireMutable(ino);
    if (this.isDirectory(ino) !== asDirectory) throw new SwapfsError(asDirectory ? 'ENOTDIR' : 'EISDIR');
    if (asDirectory && this.entries.countIn(ino) > 0) throw new SwapfsError('ENOTEMPTY');
  }

  /** A directory cannot move into itself. */
  private requireNotAbove(ino: InodeNumber, directory: InodeNumber): void {
    if (!this.isDirectory(ino)) return;
    for (let at = directory; at !== ino; at = this.parentOf(at)) if (this.parentOf(at) === at) return;
    throw new SwapfsError('EINVAL');
  }

  private inheritGroup(parent: InodeNumber, inode: NewInode): NewInode {
    if (!(this.table.get(parent, Field.mode) & S_ISGID) || inode.immutable) return inode;
    const mode = (inode.mode & S_IFMT) === S_IFDIR ? inode.mode | S_ISGID : inode.mode;
    return { ...inode, mode, gid: this.table.get(parent, Field.gid) };
  }

  private addEntry(parent: InodeNumber, name: Name, ino: InodeNumber): void {
    this.budget.charge(nameCost(name));
    this.entries.add(parent, name, ino);
  }

  private removeEntry(entry: number): void {
    this.budget.charge(-nameCost(this.entries.nameOf(entry)));
    this.entries.remove(entry);
  }

  private remove(parent: InodeNumber, name: Name, asDirectory: boolean): void {
    const entry = this.existing(parent, name);
    const ino = this.entries.inodeOf(entry);
    this.requireRemovable(ino, asDirectory);
    this.removeEntry(entry);
    this.dropLink(ino, parent);
  }

  /** Accounts for a name that `ino` has lost in `parent`. That may be the end of it. */
  private dropLink(ino: InodeNumber, parent: InodeNumber): void {
    this.noteRelinked(ino, parent);
    if (this.isDirectory(ino)) this.inodes.addLinks(parent, -1);
    this.inodes.addLinks(ino, this.isDirectory(ino) ? -2 : -1);
  }

  /** A directory's `..` counts as a link of its parent. */
  private moveParentLink(ino: InodeNumber, from: InodeNumber, to: InodeNumber): void {
    if (!this.isDirectory(ino)) return;
    this.inodes.addLinks(to, 1);
    this.inodes.addLinks(from, -1);
  }

  private noteRelinked(ino: InodeNumber, parent: InodeNumber): void {
    const now = this.clock.next();
    this.table.setTime(ino, Field.ctime, now);
    this.table.noteModified(parent, now);
  }
}
