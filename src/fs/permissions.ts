/**
 * Owners, modes, set-id bits, file capabilities and access control lists: what a new inode inherits, and how a change
 * to one of them changes the others. Checking them against a caller is the kernel's job.
 *
 * An inode has an access ACL only if the mode bits cannot express it, and the two always agree.
 */
import { mustHold, SwapfsError } from '../base/errors.js';
import type { Name } from '../base/escape.js';
import { ACCESS_ACL, aclWithMode, DEFAULT_ACL, isExtended, modeOfAcl, requireValidAcl } from './acl.js';
import { attributeCost, CAPABILITY_ATTRIBUTE, type ExtendedAttributes } from './extended-attributes.js';
import { Field, type InodeNumber, type InodeTable } from './inode-table.js';
import { PERMISSION_BITS, S_IFDIR, S_IFLNK, S_IFMT, S_ISGID, S_ISUID, S_IXGRP } from './mode.js';

const ACCESS_BITS = 0o777;

export interface Owner {
  readonly uid: number;
  readonly gid: number;
}

/** Whether the caller is in a group, or is privileged to act as if it were. */
export type MembershipTest = (gid: number) => boolean;

/** What the creator of an inode asks for. */
export interface WantedPermissions extends Owner {
  /** Type and permission bits. */
  readonly mode: number;
  /** Applied to the mode, unless the directory has a default ACL. */
  readonly umask?: number;
}

/** What a new inode gets. */
export interface InitialPermissions extends Owner {
  readonly mode: number;
  readonly accessAcl?: string;
  readonly defaultAcl?: string;
}

/** What the ACLs will take of the metadata budget. */
export function aclCost({ accessAcl, defaultAcl }: InitialPermissions): number {
  return attributeCost(ACCESS_ACL, accessAcl) + attributeCost(DEFAULT_ACL, defaultAcl);
}

export class Permissions {
  constructor(
    private readonly table: InodeTable,
    private readonly attributes: ExtendedAttributes,
  ) {}

  /** Applies the directory's set-gid bit, and its default ACL or else the umask. */
  inherit(directory: InodeNumber, wanted: WantedPermissions): InitialPermissions {
    let { mode, uid, gid } = wanted;
    const type = mode & S_IFMT;
    if (this.modeOf(directory) & S_ISGID) {
      gid = this.groupOf(directory);
      if (type === S_IFDIR) mode |= S_ISGID;
    }
    if (type === S_IFLNK) return { mode, uid, gid };
    const acl = this.attributes.get(directory, DEFAULT_ACL);
    if (acl === undefined) return { mode: mode & ~((wanted.umask ?? 0) & ACCESS_BITS), uid, gid };
    mode &= modeOfAcl(acl) | ~ACCESS_BITS;
    const accessAcl = isExtended(acl) ? aclWithMode(acl, mode) : undefined;
    return { mode, uid, gid, accessAcl, defaultAcl: type === S_IFDIR ? acl : undefined };
  }

  /** Gives a new inode its ACLs. The caller has checked `aclCost` against the budget. */
  storeAcls(ino: InodeNumber, { accessAcl, defaultAcl }: InitialPermissions): void {
    if (accessAcl) this.attributes.store(ino, ACCESS_ACL, accessAcl);
    if (defaultAcl) this.attributes.store(ino, DEFAULT_ACL, defaultAcl);
  }

  setMode(ino: InodeNumber, mode: number): void {
    this.table.set(ino, Field.mode, this.table.typeOf(ino) | (mode & PERMISSION_BITS));
    const acl = this.attributes.get(ino, ACCESS_ACL);
    if (acl) this.attributes.store(ino, ACCESS_ACL, aclWithMode(acl, mode));
  }

  setOwner(ino: InodeNumber, { uid, gid }: Partial<Owner>, isMember: MembershipTest): void {
    this.dropPrivileges(ino, isMember);
    if (uid !== undefined) this.table.set(ino, Field.uid, uid);
    if (gid !== undefined) this.table.set(ino, Field.gid, gid);
  }

  /** Sets one of the two ACLs, or removes it. Removing one that is not there succeeds, as on tmpfs. */
  setAcl(ino: InodeNumber, name: Name, acl: string | undefined, isMember: MembershipTest): void {
    const type = this.table.typeOf(ino);
    this.table.requireMutable(ino);
    if (type === S_IFLNK) throw new SwapfsError('EOPNOTSUPP');
    if (acl !== undefined) requireValidAcl(acl);
    if (name === DEFAULT_ACL && acl && type !== S_IFDIR) throw new SwapfsError('EACCES');
    const stored = acl && (name === DEFAULT_ACL || isExtended(acl)) ? acl : undefined;
    this.attributes.requireRoom(ino, name, stored);
    this.attributes.store(ino, name, stored);
    if (name === DEFAULT_ACL) return;
    let mode = this.modeOf(ino);
    if (acl) mode = (mode & ~ACCESS_BITS) | modeOfAcl(acl);
    if (mode & S_ISGID && !isMember(this.groupOf(ino))) mode &= ~S_ISGID;
    this.table.set(ino, Field.mode, mode);
  }

  /** Every change of content removes the file's capabilities, whoever makes it. */
  dropCapabilities(ino: InodeNumber): void {
    this.attributes.discard(ino, CAPABILITY_ATTRIBUTE);
  }

  /** Removes capabilities and set-id bits, as a change of owner or an unprivileged change of content must. */
  dropPrivileges(ino: InodeNumber, isMember: MembershipTest): void {
    if (this.table.typeOf(ino) !== S_IFDIR) this.dropCapabilities(ino);
    this.table.set(ino, Field.mode, this.modeOf(ino) & ~this.setIdBitsToDrop(ino, isMember));
  }

  /** Directories keep their set-id bits. Set-gid without group execute grants no privilege, and stays if the caller is in the group. */
  setIdBitsToDrop(ino: InodeNumber, isMember: MembershipTest): number {
    const mode = this.modeOf(ino);
    if ((mode & S_IFMT) === S_IFDIR) return 0;
    const keepsSetGid = (mode & (S_ISGID | S_IXGRP)) === S_ISGID && isMember(this.groupOf(ino));
    return mode & (keepsSetGid ? S_ISUID : S_ISUID | S_ISGID);
  }

  verify(ino: InodeNumber): void {
    const acl = this.attributes.get(ino, ACCESS_ACL);
    const agrees = acl === undefined || (isExtended(acl) && modeOfAcl(acl) === (this.modeOf(ino) & ACCESS_BITS));
    mustHold(agrees, () => `the mode and the ACL of inode ${ino} disagree`);
  }

  private modeOf(ino: InodeNumber): number {
    return this.table.get(ino, Field.mode);
  }

  private groupOf(ino: InodeNumber): number {
    return this.table.get(ino, Field.gid) >>> 0;
  }
}
