import { constants } from 'node:fs';
import { SwapfsError } from '../base/errors.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';
import { CAPABILITY_ATTRIBUTE, ExtendedAttributes } from './extended-attributes.js';
import { Field, type InodeNumber, InodeTable } from './inode-table.js';
import { type MetadataBudget, STRING_OVERHEAD_BYTES } from './metadata-budget.js';
import { S_IFLNK, S_IFMT, S_IFREG, S_ISGID, S_ISUID, S_IXGRP } from './mode.js';
import { isAfter, type TimestampSource } from './timestamps.js';

const ATIME_REFRESH_SECONDS = 24 * 60 * 60;

export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

export interface NewInode extends Owner {
  /** Type and permission bits, with the umask applied. */
  readonly mode: number;
  readonly device?: number;
  readonly symlinkTarget?: string;
  /** Part of the control directory: it has no cache, and does not count as a file. */
  readonly immutable?: boolean;
  /** The former name of `immutable`. */
  readonly sealed?: boolean;
  /** Left out of its directory's listing, size and link count. It is still found by name. */
  readonly unlisted?: boolean;
}

export function symlinkCost(target: string | undefined): number {
  return target === undefined ? 0 : target.length + STRING_OVERHEAD_BYTES;
}

/**
 * The life of inodes and of what hangs off them. One lives while it has a name, an open handle or a reference from
 * a driver. A regular file's cache has the inode's number as its id.
 */
export class Inodes {
  readonly table = new InodeTable();
  readonly attributes: ExtendedAttributes;
  /** Not counting immutable ones. */
  count = 0;
  /** Inodes that only a driver's reference keeps alive. The kernel is usually about to drop it. */
  orphanCount = 0;
  private readonly symlinkTargets = new Map<InodeNumber, string>();

  constructor(
    private readonly vm: VirtualMemory,
    private readonly budget: MetadataBudget,
    private readonly clock: TimestampSource,
    readonly maxFiles: number,
    private readonly tracksAccess: boolean,
  ) {
    this.attributes = new ExtendedAttributes(this.table, budget, clock);
  }

  /** The new inode has a link count of 1. */
  create({ mode, uid, gid, device, symlinkTarget, immutable }: NewInode): InodeNumber {
    if (!immutable && this.count >= this.maxFiles) {
      throw new SwapfsError('ENOSPC', `the mount holds its limit of ${this.maxFiles} files (--max-files)`);
    }
    const ino = this.table.create(mode, uid, gid, this.clock.next());
    this.table.set(ino, Field.linkCount, 1);
    if (device) this.table.set(ino, Field.device, device);
    if (immutable) this.table.set(ino, Field.immutable, 1);
    else this.count++;
    if (symlinkTarget !== undefined) this.symlinkTargets.set(ino, symlinkTarget);
    this.budget.charge(symlinkCost(symlinkTarget));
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

  /** Records a change of content. */
  noteModified(ino: InodeNumber): void {
    this.table.noteModified(ino, this.clock.next());
  }

  symlinkTarget(ino: InodeNumber): string | undefined {
    return this.table.typeOf(ino) === S_IFLNK ? this.symlinkTargets.get(ino) : undefined;
  }

  addLinks(ino: InodeNumber, count: number): void {
    this.adjust(ino, Field.linkCount, count);
  }

  addOpens(ino: InodeNumber, count: number): void {
    this.adjust(ino, Field.opens, count);
  }

  addReferences(ino: InodeNumber, count: number): void {
    const wasOrphan = this.isOrphan(ino);
    this.table.setWide(ino, Field.references, Math.max(0, this.table.getWide(ino, Field.references) + count));
    this.settle(ino, wasOrphan);
  }

  /** Follows `relatime`: only a time that is older than the last change, or than a day, is renewed. */
  noteAccessed(ino: InodeNumber, openFlags: number = 0): void {
    if (!this.tracksAccess || openFlags & constants.O_NOATIME) return;
    const { table } = this;
    const atime = table.time(ino, Field.atime);
    const now = this.clock.next();
    const isFresh = isAfter(atime, table.time(ino, Field.mtime)) && isAfter(atime, table.time(ino, Field.ctime));
    if (!isFresh || now.seconds - atime.seconds >= ATIME_REFRESH_SECONDS) table.setTime(ino, Field.atime, now);
  }

  /**
   * Removes file capabilities and set-id bits, as a change of content or owner must. Set-gid without group execute
   * runs nothing, and stays if the caller is in the file's group.
   */
  dropPrivileges(ino: InodeNumber, isMember: (gid: number) => boolean): void {
    this.attributes.discard(ino, CAPABILITY_ATTRIBUTE);
    const mode = this.table.get(ino, Field.mode);
    const keepsSetGid = (mode & (S_ISGID | S_IXGRP)) === S_ISGID && isMember(this.table.get(ino, Field.gid) >>> 0);
    this.table.set(ino, Field.mode, mode & ~(S_ISUID | (keepsSetGid ? 0 : S_ISGID)));
  }

  isOrphan(ino: InodeNumber): boolean {
    return this.table.get(ino, Field.linkCount) === 0 && this.table.get(ino, Field.opens) === 0;
  }

  private adjust(ino: InodeNumber, field: number, count: number): void {
    const wasOrphan = this.isOrphan(ino);
    this.table.set(ino, field, Math.max(0, this.table.get(ino, field) + count));
    this.settle(ino, wasOrphan);
  }

  private settle(ino: InodeNumber, wasOrphan: boolean): void {
    const isOrphan = this.isOrphan(ino);
    const isDead = isOrphan && this.table.getWide(ino, Field.references) === 0;
    this.orphanCount += Number(isOrphan && !isDead) - Number(wasOrphan);
    if (isDead) this.destroy(ino);
  }

  private destroy(ino: InodeNumber): void {
    this.budget.charge(-symlinkCost(this.symlinkTarget(ino)));
    this.symlinkTargets.delete(ino);
    this.attributes.discardAll(ino);
    this.table.set(ino, Field.mode, 0);
    this.count--;
    const cache = this.vm.cache(ino);
    if (cache) this.vm.destroyCache(cache, () => this.table.release(ino));
    else this.table.release(ino);
  }
}
