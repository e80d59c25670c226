import { SwapfsError } from '../base/errors.js';
import { PAGE_SIZE } from '../base/units.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';
import { Files } from './files.js';
import { Field, type InodeNumber, ROOT } from './inode-table.js';
import { Inodes, type Owner } from './inodes.js';
import { MetadataBudget } from './metadata-budget.js';
import { PERMISSION_BITS, S_IFDIR, S_IFMT } from './mode.js';
import { type Timestamp, TimestampSource } from './timestamps.js';
import { MAX_NAME_BYTES, Tree } from './tree.js';

/** Programs take this as the size to read and write in. Each call is a round trip, so it is well above a page. */
export const PREFERRED_IO_BYTES = 128 << 10;

const SECTORS_PER_PAGE = PAGE_SIZE / 512;
/** A directory's size is made up, as on tmpfs. */
const BYTES_PER_ENTRY = 20;

export interface FileSystemOptions {
  readonly root: Owner & { readonly mode: number };
  readonly maxFiles: number;
  readonly maxMetadataBytes: number;
  readonly noAtime?: boolean;
  /** Milliseconds since 1970. */
  readonly now: () => number;
}

export interface Stat extends Owner {
  readonly ino: InodeNumber;
  readonly generation: number;
  readonly mode: number;
  readonly linkCount: number;
  readonly device: number;
  readonly size: number;
  /** Of 512 bytes. */
  readonly blocks: number;
  readonly atime: Timestamp;
  readonly mtime: Timestamp;
  readonly ctime: Timestamp;
}

export interface StatChanges {
  mode?: number;
  uid?: number;
  gid?: number;
  size?: number;
  atime?: Timestamp | 'now';
  mtime?: Timestamp | 'now';
  ctime?: Timestamp;
  /** Clear the set-id bits, as for an unprivileged change of content. */
  dropSetId?: boolean;
}

export interface Usage {
  readonly totalPages: number;
  readonly freePages: number;
  readonly totalFiles: number;
  readonly freeFiles: number;
  readonly maxNameBytes: number;
}

/** The filesystem's parts, wired together, and the attributes that draw on several of them. */
export class FileSystem {
  readonly budget: MetadataBudget;
  readonly inodes: Inodes;
  readonly tree: Tree;
  readonly files: Files;
  private readonly clock: TimestampSource;

  constructor(
    readonly vm: VirtualMemory,
    options: FileSystemOptions,
  ) {
    this.clock = new TimestampSource(options.now);
    this.budget = new MetadataBudget(options.maxMetadataBytes);
    this.inodes = new Inodes(vm, this.budget, this.clock, options.maxFiles, !options.noAtime);
    this.tree = new Tree(this.inodes, this.budget, this.clock);
    this.files = new Files(vm, this.inodes, this.clock);
    this.inodes.create({ ...options.root, mode: S_IFDIR | options.root.mode });
    this.inodes.addLinks(ROOT, 1);
  }

  stat(ino: InodeNumber): Stat {
    const { table } = this.inodes;
    const mode = table.get(ino, Field.mode);
    const cache = this.vm.cache(ino);
    let size = cache?.size ?? this.inodes.symlinkTarget(ino)?.length ?? 0;
    if ((mode & S_IFMT) === S_IFDIR) size = (this.tree.entries.countIn(ino) + 2) * BYTES_PER_ENTRY;
    return {
      ino,
      generation: table.get(ino, Field.generation) >>> 0,
      mode,
      uid: table.get(ino, Field.uid) >>> 0,
      gid: table.get(ino, Field.gid) >>> 0,
      linkCount: table.get(ino, Field.linkCount),
      device: table.get(ino, Field.device) >>> 0,
      size,
      blocks: (cache?.allocatedPages ?? 0) * SECTORS_PER_PAGE,
      atime: table.time(ino, Field.atime),
      mtime: table.time(ino, Field.mtime),
      ctime: table.time(ino, Field.ctime),
    };
  }

  /** `isMember` says whether the caller is in a group. */
  change(ino: InodeNumber, changes: StatChanges, isMember: (gid: number) => boolean = () => true): void {
    const { table } = this.inodes;
    const { mode, uid, gid, size, atime, mtime } = changes;
    const changesOwner = uid !== undefined || gid !== undefined;
    if (table.isImmutable(ino)) {
      // `echo drop > ctl` truncates first, which must succeed and do nothing.
      if (mode !== undefined || changesOwner) table.requireMutable(ino);
      return;
    }
    if (size !== undefined) this.files.truncate(ino, size);
    if ((changesOwner || changes.dropSetId) && table.typeOf(ino) !== S_IFDIR) this.inodes.dropPrivileges(ino, isMember);
    if (uid !== undefined) table.set(ino, Field.uid, uid);
    if (gid !== undefined) table.set(ino, Field.gid, gid);
    if (mode !== undefined) table.set(ino, Field.mode, table.typeOf(ino) | (mode & PERMISSION_BITS));
    const now = this.clock.next();
    if (atime) table.setTime(ino, Field.atime, atime === 'now' ? now : atime);
    if (mtime) table.setTime(ino, Field.mtime, mtime === 'now' ? now : mtime);
    table.setTime(ino, Field.ctime, changes.ctime ?? now);
  }

  readSymlink(ino: InodeNumber): string {
    const target = this.inodes.symlinkTarget(ino);
    if (target === undefined) throw new SwapfsError('EINVAL');
    this.inodes.noteAccessed(ino);
    return target;
  }

  usage(): Usage {
    return {
      totalPages: this.vm.reservations.capacityPages,
      freePages: this.vm.freePages,
      totalFiles: this.inodes.maxFiles,
      freeFiles: this.inodes.maxFiles - this.inodes.count,
      maxNameBytes: MAX_NAME_BYTES,
    };
  }
}
