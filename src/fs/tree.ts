import { SwapfsError } from '../base/errors.js';
import type { Name } from '../base/escape.js';
import { NONE } from '../base/record-table.js';
import { DirectoryEntries } from './directory-entries.js';
import { Field, type InodeNumber, type InodeTable, ROOT } from './inode-table.js';
import type { InodeTimes } from './inode-times.js';
import type { Inodes, NewInode } from './inodes.js';
import { type MetadataBudget, stringCost } from './metadata-budget.js';
import { S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFMT, S_IFREG, S_IFSOCK } from './mode.js';
import { aclCost, type Owner } from './permissions.js';
import { cursorOf, epochOf, positionOf } from './scan-cursor.js';
import type { Timestamp } from './timestamps.js';

export const MAX_NAME_BYTES = 255;
export const RENAME_NOREPLACE = 1;
export const RENAME_EXCHANGE = 2;
export const RENAME_WHITEOUT = 4;

const MAX_SYMLINK_BYTES = 4095;
const TYPES: readonly number[] = [S_IFREG, S_IFDIR, S_IFLNK, S_IFCHR, S_IFBLK, S_IFIFO, S_IFSOCK];
/** `.` and `..` take the first two positions of a listing. */
const DOT_ENTRIES = 2;

/** Directories and names. Permissions are the kernel's to check. An operation that throws has changed nothing. */
export class Tree {
  readonly entries: DirectoryEntries;
  private readonly table: InodeTable;

  constructor(
    private readonly inodes: Inodes,
    private readonly budget: MetadataBudget,
    private readonly times: InodeTimes,
  ) {
    this.table = inodes.table;
    this.entries = new DirectoryEntries(inodes.table, budget);
  }

  /** The inode of that name, or `NONE`. */
  lookup(parent: InodeNumber, name: Name): InodeNumber {
    const entry = this.find(parent, name);
    return entry === NONE ? NONE : this.entries.inodeOf(entry);
  }

  /** The inode itself for `.`, or its directory for `..`. The kernel asks this to open a file handle. */
  lookupRelative(ino: InodeNumber, name: '.' | '..'): InodeNumber {
    if (this.table.get(ino, Field.linkCount) === 0) throw new SwapfsError('ESTALE');
    return name === '.' ? ino : this.parentOf(ino);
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

  /** As `pathOf`, but a deleted file that is still open has the path that it had last. */
  lastPathOf(ino: InodeNumber): Name | undefined {
    return this.pathOf(ino) ?? this.inodes.lastPaths.get(ino);
  }

  /** The name of the root's subdirectory that holds `lastPathOf`, or '' for what is in the root itself. */
  topLevelOf(ino: InodeNumber): Name | undefined {
    const path = this.lastPathOf(ino);
    return path?.slice(1, Math.max(1, path.indexOf('/', 1)));
  }

  /**
   * Visits `.`, `..` and the entries until `visit` returns false. A `cursor` of 0 begins a scan, and one that `visit`
   * was given goes on after that entry. A scan shows nothing that was added after it began.
   */
  list(
    directory: InodeNumber,
    cursor: number,
    visit: (name: Name, ino: InodeNumber, resumeAt: number) => boolean,
  ): void {
    this.requireDirectory(directory);
    const epoch = epochOf(cursor) || this.entries.beginScan(directory);
    const from = positionOf(cursor);
    if (from < 1 && !visit('.', directory, cursorOf(epoch, 1))) return;
    if (from < 2 && !visit('..', this.parentOf(directory), cursorOf(epoch, 2))) return;
    this.entries.list(directory, epoch, from - DOT_ENTRIES, (entry, position) =>
      visit(this.entries.nameOf(entry), this.entries.inodeOf(entry), cursorOf(epoch, position + DOT_ENTRIES + 1)),
    );
  }

  create(parent: InodeNumber, name: Name, inode: NewInode): InodeNumber {
    const type = inode.mode & S_IFMT;
    if (!TYPES.includes(type) || (type === S_IFLNK) !== Boolean(inode.symlinkTarget)) throw new SwapfsError('EINVAL');
    if ((inode.symlinkTarget?.length ?? 0) > MAX_SYMLINK_BYTES) throw new SwapfsError('ENAMETOOLONG');
    this.requireFreeName(parent, name);
    const now = this.times.now();
    const ino = this.createInode(parent, inode, stringCost(name), now);
    this.addEntry(parent, name, ino, !inode.unlisted);
    if (type === S_IFDIR) {
      this.inodes.addLinks(ino, 1);
      if (!inode.unlisted) this.inodes.addLinks(parent, 1);
    }
    this.times.noteModified(parent, now);
    return ino;
  }

  /** A regular file with no name and one open handle, for `O_TMPFILE`. */
  createUnnamed(parent: InodeNumber, inode: NewInode): InodeNumber {
    this.requireDirectory(parent);
    const ino = this.createInode(parent, inode, 0, this.times.now());
    this.inodes.addOpens(ino, 1);
    this.inodes.addLinks(ino, -1);
    return ino;
  }

  link(ino: InodeNumber, parent: InodeNumber, name: Name): void {
    this.requireFreeName(parent, name);
    this.table.requireMutable(parent);
    this.table.requireMutable(ino);
    if (this.isDirectory(ino)) throw new SwapfsError('EPERM');
    this.budget.require(stringCost(name));
    this.addEntry(parent, name, ino);
    this.inodes.addLinks(ino, 1);
    this.inodes.lastPaths.forget(ino);
    this.noteRelinked(ino, parent, this.times.now());
  }

  unlink(parent: InodeNumber, name: Name): void {
    this.remove(parent, name, false);
  }

  removeDirectory(parent: InodeNumber, name: Name): void {
    this.remove(parent, name, true);
  }

  /** `RENAME_WHITEOUT` leaves the device 0:0 in the old place, as overlayfs marks a deletion. `caller` owns it. */
  rename(
    oldParent: InodeNumber,
    oldName: Name,
    newParent: InodeNumber,
    newName: Name,
    flags: number,
    caller: Owner = { uid: 0, gid: 0 },
  ): void {
    if (flags !== RENAME_EXCHANGE && flags & ~(RENAME_NOREPLACE | RENAME_WHITEOUT)) throw new SwapfsError('EINVAL');
    const source = this.existing(oldParent, oldName);
    const target = flags === RENAME_EXCHANGE ? this.existing(newParent, newName) : this.find(newParent, newName);
    if (target !== NONE && flags & RENAME_NOREPLACE) throw new SwapfsError('EEXIST');
    const moved = this.entries.inodeOf(source);
    const other = target === NONE ? NONE : this.entries.inodeOf(target);
    for (const ino of [moved, newParent, other || moved]) this.table.requireMutable(ino);
    if (moved === other) return;
    if (oldParent !== newParent) this.requireNotAbove(moved, newParent);

    const now = this.times.now();
    if (flags === RENAME_EXCHANGE) {
      if (oldParent !== newParent) this.requireNotAbove(other, oldParent);
      this.entries.retarget(source, other);
      this.entries.retarget(target, moved);
      this.moveParentLink(other, newParent, oldParent);
      this.times.noteChanged(other, now);
    } else {
      if (other === NONE) this.requireFreeName(newParent, newName);
      else this.requireRemovable(other, this.isDirectory(moved));
      this.vacate(source, other === NONE ? stringCost(newName) : 0, flags & RENAME_WHITEOUT ? caller : undefined, now);
      if (other === NONE) this.addEntry(newParent, newName, moved);
      else this.replace(target, moved, now);
    }
    this.moveParentLink(moved, oldParent, newParent);
    this.times.noteModified(oldParent, now);
    this.noteRelinked(moved, newParent, now);
  }

  /** Removes the old name in a rename, or gives it to a whiteout. It is the last step that can fail. */
  private vacate(entry: number, newNameCost: number, whiteoutOwner: Owner | undefined, now: Timestamp): void {
    if (whiteoutOwner) {
      const whiteout = { mode: S_IFCHR, uid: whiteoutOwner.uid, gid: whiteoutOwner.gid };
      this.entries.retarget(entry, this.createInode(this.entries.parentOf(entry), whiteout, newNameCost, now));
    } else {
      this.budget.require(newNameCost - stringCost(this.entries.nameOf(entry)));
      this.removeEntry(entry);
    }
  }

  /** Points an entry at `ino`. The inode that it named loses a link. */
  private replace(entry: number, ino: InodeNumber, now: Timestamp): void {
    const replaced = this.entries.inodeOf(entry);
    this.rememberLastPath(replaced);
    this.entries.retarget(entry, ino);
    this.dropLink(replaced, this.entries.parentOf(entry), now);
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

  /** Fails unless the budget also has room for `nameCost`. */
  private createInode(parent: InodeNumber, inode: NewInode, nameCost: number, now: Timestamp): InodeNumber {
    if (!inode.immutable) this.table.requireMutable(parent);
    const initial = inode.immutable ? inode : this.inodes.permissions.inherit(parent, inode);
    this.budget.require(nameCost + stringCost(inode.symlinkTarget) + aclCost(initial));
    return this.inodes.create(inode, initial, now);
  }

  private addEntry(parent: InodeNumber, name: Name, ino: InodeNumber, isListed: boolean = true): void {
    this.budget.charge(stringCost(name));
    this.entries.add(parent, name, ino, isListed);
  }

  private removeEntry(entry: number): void {
    this.budget.charge(-stringCost(this.entries.nameOf(entry)));
    this.entries.remove(entry);
  }

  private remove(parent: InodeNumber, name: Name, asDirectory: boolean): void {
    const entry = this.existing(parent, name);
    const ino = this.entries.inodeOf(entry);
    this.requireRemovable(ino, asDirectory);
    this.rememberLastPath(ino);
    this.removeEntry(entry);
    this.dropLink(ino, parent, this.times.now());
  }

  /** Call before `ino` loses a name. */
  private rememberLastPath(ino: InodeNumber): void {
    if (this.inodes.openCount(ino) === 0 || this.table.get(ino, Field.linkCount) > 1) return;
    this.inodes.lastPaths.remember(ino, this.pathOf(ino) as Name);
  }

  /** Accounts for a name that `ino` has lost in `parent`. That may destroy it. */
  private dropLink(ino: InodeNumber, parent: InodeNumber, now: Timestamp): void {
    this.noteRelinked(ino, parent, now);
    if (this.isDirectory(ino)) this.inodes.addLinks(parent, -1);
    this.inodes.addLinks(ino, this.isDirectory(ino) ? -2 : -1);
  }

  /** A directory's `..` counts as a link of its parent. */
  private moveParentLink(ino: InodeNumber, from: InodeNumber, to: InodeNumber): void {
    if (!this.isDirectory(ino)) return;
    this.inodes.addLinks(to, 1);
    this.inodes.addLinks(from, -1);
  }

  private noteRelinked(ino: InodeNumber, parent: InodeNumber, now: Timestamp): void {
    this.times.noteChanged(ino, now);
    this.times.noteModified(parent, now);
  }
}
