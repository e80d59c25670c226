import { SwapfsError } from '../../base/errors.js';
import type { Name } from '../../base/escape.js';
import { bytesOf } from '../../base/escape.js';
import type { DriverFileSystem, InodeNumber, NewInode } from '../../state/driver-port.js';

const HIDDEN_NAME = /^\.fuse_hidden[0-9a-f]{16}$/;
const NOT_ASCII = /[\u0080-\uffff]/;

/** The binding decodes as UTF-8 and turns other bytes into U+FFFD. Two such names could merge, so none is taken. */
export function rawBytes(text: string): Name {
  if (!NOT_ASCII.test(text)) return text;
  if (text.includes('\ufffd')) throw new SwapfsError('EILSEQ');
  return bytesOf(text);
}

function lastName(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1);
}

/**
 * Turns libfuse's paths into inodes.
 *
 * libfuse does not unlink a file that it thinks is open: it renames it to `.fuse_hidden…` and unlinks that later.
 * Here that rename is a real unlink, and the name lives on only in this class. So it shows in no listing and keeps
 * no directory from being removed.
 */
export class Paths {
  private readonly hiddenByName = new Map<string, InodeNumber>();
  private readonly namesByInode = new Map<InodeNumber, string[]>();
  private readonly linked = new Set<InodeNumber>();

  constructor(private readonly fs: DriverFileSystem) {}

  /** `NONE` if the last name does not exist. */
  find(path: string): InodeNumber {
    if (path === '/') return this.fs.tree.resolve([]);
    const hidden = this.hiddenByName.size > 0 ? this.hiddenByName.get(lastName(path)) : undefined;
    return hidden ?? this.fs.tree.lookup(...this.resolveParent(path));
  }

  resolve(path: string): InodeNumber {
    const ino = this.find(path);
    if (!ino) throw new SwapfsError('ENOENT');
    return ino;
  }

  resolveParent(path: string): [parent: InodeNumber, name: Name] {
    const names = rawBytes(path).split('/');
    const name = names.pop() as Name;
    return [this.fs.tree.resolve(names), name];
  }

  /** Identifies the directory entry, which is what libfuse gives a kernel inode to. Renaming a directory keeps it. */
  entryOf(path: string): string {
    const name = lastName(path);
    return this.hiddenByName.has(name) ? name : this.resolveParent(path).join('/');
  }

  /** The inode at the path, or else at the longest part of it that leads to one. */
  nearest(path: string): InodeNumber {
    try {
      return this.resolve(path);
    } catch {
      return this.nearest(path.slice(0, path.lastIndexOf('/')) || '/');
    }
  }

  create(path: string, inode: NewInode): InodeNumber {
    const ino = this.fs.tree.create(...this.resolveParent(path), inode);
    this.linked.delete(ino);
    return ino;
  }

  link(from: string, to: string): void {
    const ino = this.resolve(from);
    this.fs.tree.link(ino, ...this.resolveParent(to));
    this.linked.add(ino);
  }

  /** Whether the file has ever had a second name. */
  wasLinked(ino: InodeNumber): boolean {
    return this.linked.has(ino);
  }

  rename(from: string, to: string): void {
    const name = lastName(to);
    const ino = this.resolve(from);
    if (!HIDDEN_NAME.test(name) || this.fs.inodes.openCount(ino) === 0) {
      this.fs.tree.rename(...this.resolveParent(from), ...this.resolveParent(to), 0);
      return;
    }
    this.fs.tree.unlink(...this.resolveParent(from));
    this.hiddenByName.set(name, ino);
    this.namesByInode.set(ino, [...(this.namesByInode.get(ino) ?? []), name]);
  }

  unlink(path: string): void {
    if (!this.hiddenByName.has(lastName(path))) this.fs.tree.unlink(...this.resolveParent(path));
  }

  /** Call before a handle is released. */
  noteClosing(ino: InodeNumber): void {
    if (this.fs.inodes.openCount(ino) > 1) return;
    for (const name of this.namesByInode.get(ino) ?? []) this.hiddenByName.delete(name);
    this.namesByInode.delete(ino);
  }
}
