import { SwapfsError } from '../base/errors.js';
import type { Name } from '../base/escape.js';
import { PAGE_SIZE } from '../base/units.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';
import { isAclName } from './acl.js';
import { Files } from './files.js';
import { Field, type InodeNumber, InodeTable, ROOT } from './inode-table.js';
import { InodeTimes, type TimeChanges } from './inode-times.js';
import { Inodes } from './inodes.js';
import { MetadataBudget } from './metadata-budget.js';
import { isDevice, S_IFDIR, S_IFMT } from './mode.js';
import type { MembershipTest, Owner } from './permissions.js';
import { MillisecondStamps, type Timestamp, type TimestampSource } from './timestamps.js';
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
  /** Stamps changes in place of `now`. */
  readonly stamps?: TimestampSource;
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

export interface StatChanges extends TimeChanges {
  mode?: number;
  uid?: number;
  gid?: number;
  size?: number;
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
  readonly times: InodeTimes;

  constructor(
    readonly vm: VirtualMemory,
    options: FileSystemOptions,
  ) {
    const table = new InodeTable();
    const stamps = options.stamps ?? new MillisecondStamps(options.now);
    this.times = new InodeTimes(table, stamps, options.now, !options.noAtime);
    this.budget = new MetadataBudget(options.maxMetadataBytes);
    this.inodes = new Inodes(vm, table, this.budget, this.times, options.maxFiles);
    this.tree = new Tree(this.inodes, this.budget, this.times);
    this.files = new Files(vm, this.inodes, this.times);
    const root = { ...options.root, mode: S_IFDIR | options.root.mode };
    this.inodes.create(root, root, this.times.now());
    this.inodes.addLinks(ROOT, 1);
  }

  stat(ino: InodeNumber): Stat {
    const { table } = this.inodes;
    this.times.noteObserved(ino);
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
      device: isDevice(mode) ? table.get(ino, Field.device) >>> 0 : 0,
      size,
      blocks: (cache?.allocatedPages ?? 0) * SECTORS_PER_PAGE,
      atime: table.time(ino, Field.atime),
      mtime: table.time(ino, Field.mtime),
      ctime: table.time(ino, Field.ctime),
    };
  }

  birthTimeOf(ino: InodeNumber): Timestamp {
    return this.inodes.table.time(ino, Field.birthTime);
  }

  change(ino: InodeNumber, changes: StatChanges, isMember: MembershipTest = () => true): void {
    const { table, permissions } = this.inodes;
    const { mode, size } = changes;
    const changesOwner = changes.uid !== undefined || changes.gid !== undefined;
    if (table.isImmutable(ino)) {
      // `echo drop > ctl` truncates first, which must succeed and do nothing.
      if (mode !== undefined || changesOwner) table.requireMutable(ino);
      return;
    }
    if (size !== undefined) this.files.truncate(ino, size);
    if (changesOwner) permissions.setOwner(ino, changes, isMember);
    else if (changes.dropSetId) permissions.dropPrivileges(ino, isMember);
    if (mode !== undefined) permissions.setMode(ino, mode);
    this.times.set(ino, changes);
  }

  /** Sets an extended attribute, which may be an ACL, or removes it if there is no value. */
  changeAttribute(
    ino: InodeNumber,
    name: Name,
    value: string | undefined,
    flags: number,
    isMember: MembershipTest,
  ): void {
    const { attributes, permissions } = this.inodes;
    if (isAclName(name)) {
      permissions.setAcl(ino, name, value, isMember);
      this.times.noteChanged(ino);
    } else if (value === undefined) attributes.remove(ino, name);
    else attributes.set(ino, name, value, flags);
  }

  /** Refuses a limit below the files in use, and then changes nothing. The metadata budget never shrinks. */
  setLimits(maxFiles: number, maxMetadataBytes: number = 0): void {
    this.inodes.setMaxFiles(maxFiles);
    this.budget.limitBytes = Math.max(this.budget.limitBytes, maxMetadataBytes);
  }

  readSymlink(ino: InodeNumber): string {
    const target = this.inodes.symlinkTarget(ino);
    if (target === undefined) throw new SwapfsError('EINVAL');
    this.times.noteAccessed(ino);
    return target;
  }

  /** For `statfs`. It asks the swap files' disks for their free room, so it is not cheap. */
  usage(): Usage {
    return {
      ...this.vm.measureCapacity(),
      totalFiles: this.inodes.maxFiles,
      freeFiles: this.inodes.maxFiles - this.inodes.count,
      maxNameBytes: MAX_NAME_BYTES,
    };
  }
}
