import { invalid, SwapfsError } from '../base/errors.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';
import { ExtendedAttributes } from './extended-attributes.js';
import { Field, Flag, type InodeNumber, type InodeTable } from './inode-table.js';
import type { InodeTimes } from './inode-times.js';
import { LastPaths } from './last-paths.js';
import { type MetadataBudget, stringCost } from './metadata-budget.js';
import { isDevice, S_IFLNK, S_IFMT, S_IFREG } from './mode.js';
import { type InitialPermissions, type Owner, Permissions, type WantedPermissions } from './permissions.js';
import type { Timestamp } from './timestamps.js';

export interface NewInode extends WantedPermissions {
  readonly device?: number;
  readonly symlinkTarget?: string;
  /** Part of the control directory: it has no cache, and does not count as a file. */
  readonly immutable?: boolean;
  /** Left out of its directory's listing, size and link count. It is still found by name. */
  readonly unlisted?: boolean;
}

/**
 * Creates and destroys inodes, with their caches, attributes and symlink targets. An inode lives while it has a name,
 * an open handle or a reference from a driver. A regular file's cache has the inode's number as its id.
 */
export class Inodes {
  readonly attributes: ExtendedAttributes;
  readonly permissions: Permissions;
  readonly lastPaths: LastPaths;
  /** Not counting immutable ones. */
  count = 0;
  /** Inodes that only a driver's reference keeps alive. The kernel is usually about to drop it. */
  orphanCount = 0;
  private readonly symlinkTargets = new Map<InodeNumber, string>();

  constructor(
    private readonly vm: VirtualMemory,
    /** For this folder only. Others use the methods below. */
    readonly table: InodeTable,
    private readonly budget: MetadataBudget,
    private readonly times: InodeTimes,
    private fileLimit: number,
  ) {
    this.attributes = new ExtendedAttributes(table, budget, times);
    this.permissions = new Permissions(table, this.attributes);
    this.lastPaths = new LastPaths(budget);
  }

  get maxFiles(): number {
    return this.fileLimit;
  }

  setMaxFiles(maxFiles: number): void {
    if (maxFiles < this.count) throw invalid(`the mount holds ${this.count} files, so its limit cannot be ${maxFiles}`);
    this.fileLimit = maxFiles;
  }

  /** The new inode has a link count of 1. The caller has checked the metadata budget. */
  create({ device, symlinkTarget, immutable }: NewInode, initial: InitialPermissions, now: Timestamp): InodeNumber {
    if (!immutable && this.count >= this.maxFiles) {
      throw new SwapfsError('ENOSPC', `the mount holds its limit of ${this.maxFiles} files (--max-files)`);
    }
    const { mode } = initial;
    const ino = this.table.create(mode, initial.uid, initial.gid, now);
    this.permissions.storeAcls(ino, initial);
    this.table.set(ino, Field.linkCount, 1);
    if (device && isDevice(mode)) this.table.set(ino, Field.device, device);
    if (immutable) this.table.setFlag(ino, Flag.immutable, true);
    else this.count++;
    if (symlinkTarget !== undefined) this.symlinkTargets.set(ino, symlinkTarget);
    this.budget.charge(stringCost(symlinkTarget));
    if ((mode & S_IFMT) === S_IFREG && !immutable) this.vm.createCache(ino);
    return ino;
  }

  exists(ino: InodeNumber): boolean {
    return this.table.exists(ino);
  }

  /** Throws `ESTALE` unless the inode exists. */
  require(ino: InodeNumber): void {
    this.table.require(ino);
  }

  /** The `S_IFMT` bits of the mode. */
  typeOf(ino: InodeNumber): number {
    return this.table.typeOf(ino);
  }

  ownerOf(ino: InodeNumber): Owner {
    return { uid: this.table.get(ino, Field.uid) >>> 0, gid: this.table.get(ino, Field.gid) >>> 0 };
  }

  isImmutable(ino: InodeNumber): boolean {
    return this.table.isImmutable(ino);
  }

  openCount(ino: InodeNumber): number {
    return this.table.get(ino, Field.opens);
  }

  /** Whether a driver holds the inode for the kernel. If not, the kernel has nothing of it cached. */
  isReferenced(ino: InodeNumber): boolean {
    return this.table.getWide(ino, Field.references) > 0;
  }

  symlinkTarget(ino: InodeNumber): string | undefined {
    return this.table.typeOf(ino) === S_IFLNK ? this.symlinkTargets.get(ino) : undefined;
  }

  addLinks(ino: InodeNumber, count: number): void {
    this.adjust(ino, Field.linkCount, count);
  }

  addOpens(ino: InodeNumber, count: number): void {
    this.times.noteObserved(ino);
    this.adjust(ino, Field.opens, count);
  }

  addReferences(ino: InodeNumber, count: number): void {
    const wasOrphan = this.isOrphan(ino);
    this.table.setWide(ino, Field.references, Math.max(0, this.table.getWide(ino, Field.references) + count));
    this.freeIfUnreferenced(ino, wasOrphan);
  }

  /** Whether it has neither a name nor an open handle. */
  isOrphan(ino: InodeNumber): boolean {
    return this.table.get(ino, Field.linkCount) === 0 && this.table.get(ino, Field.opens) === 0;
  }

  private adjust(ino: InodeNumber, field: number, count: number): void {
    const wasOrphan = this.isOrphan(ino);
    this.table.set(ino, field, Math.max(0, this.table.get(ino, field) + count));
    this.freeIfUnreferenced(ino, wasOrphan);
  }

  private freeIfUnreferenced(ino: InodeNumber, wasOrphan: boolean): void {
    const isOrphan = this.isOrphan(ino);
    const isDead = isOrphan && this.table.getWide(ino, Field.references) === 0;
    this.orphanCount += Number(isOrphan && !isDead) - Number(wasOrphan);
    if (isOrphan) this.lastPaths.forget(ino);
    if (isDead) this.destroy(ino);
  }

  private destroy(ino: InodeNumber): void {
    this.budget.charge(-stringCost(this.symlinkTarget(ino)));
    this.symlinkTargets.delete(ino);
    this.attributes.discardAll(ino);
    this.table.set(ino, Field.mode, 0);
    this.count--;
    const cache = this.vm.cache(ino);
    if (cache) this.vm.destroyCache(cache, () => this.table.release(ino));
    else this.table.release(ino);
  }
}
