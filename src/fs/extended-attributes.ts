import { SwapfsError } from '../base/errors.js';
import type { Name } from '../base/escape.js';
import { isAclName } from './acl.js';
import type { InodeNumber, InodeTable } from './inode-table.js';
import type { InodeTimes } from './inode-times.js';
import type { MetadataBudget } from './metadata-budget.js';

export const CAPABILITY_ATTRIBUTE = 'security.capability';

const XATTR_CREATE = 1;
const XATTR_REPLACE = 2;
const OVERHEAD_BYTES = 256;
/** listxattr(2) cannot return more. */
const MAX_LIST_BYTES = 65536;
/** The namespaces whose names are free to choose. */
const NAMESPACE = /^(?:user|trusted|security)\./;

interface Attributes {
  readonly values: Map<Name, string>;
  listBytes: number;
}

export function attributeCost(name: Name, value: string | undefined): number {
  return value === undefined ? 0 : OVERHEAD_BYTES + name.length + value.length;
}

/**
 * Values are raw bytes in Latin-1 strings, like names. The kernel checks who may touch which namespace. ACLs are
 * stored here too, but only `Permissions` changes them.
 */
export class ExtendedAttributes {
  usedBytes = 0;
  private readonly byInode = new Map<InodeNumber, Attributes>();

  constructor(
    private readonly inodes: InodeTable,
    private readonly budget: MetadataBudget,
    private readonly times: InodeTimes,
  ) {}

  supports(name: Name): boolean {
    return NAMESPACE.test(name) || isAclName(name);
  }

  get(ino: InodeNumber, name: Name): string | undefined {
    return this.byInode.get(ino)?.values.get(name);
  }

  list(ino: InodeNumber): Name[] {
    return [...(this.byInode.get(ino)?.values.keys() ?? [])];
  }

  set(ino: InodeNumber, name: Name, value: string, flags: number): void {
    this.requireChangeable(ino, name);
    const old = this.get(ino, name);
    if (flags & XATTR_CREATE && old !== undefined) throw new SwapfsError('EEXIST');
    if (flags & XATTR_REPLACE && old === undefined) throw new SwapfsError('ENODATA');
    this.requireRoom(ino, name, value);
    this.store(ino, name, value);
    this.times.noteChanged(ino);
  }

  remove(ino: InodeNumber, name: Name): void {
    this.requireChangeable(ino, name);
    if (!this.discard(ino, name)) throw new SwapfsError('ENODATA');
    this.times.noteChanged(ino);
  }

  /** Removes an attribute if it is there, and says whether it was. */
  discard(ino: InodeNumber, name: Name): boolean {
    if (this.get(ino, name) === undefined) return false;
    this.store(ino, name, undefined);
    return true;
  }

  /** Throws `ENOSPC` unless the attribute can take that value. */
  requireRoom(ino: InodeNumber, name: Name, value: string | undefined): void {
    if (value === undefined) return;
    const old = this.get(ino, name);
    if (old === undefined && (this.byInode.get(ino)?.listBytes ?? 0) + name.length + 1 > MAX_LIST_BYTES) {
      throw new SwapfsError('ENOSPC', "the names of a file's extended attributes are limited to 64K");
    }
    this.budget.require(attributeCost(name, value) - attributeCost(name, old));
  }

  discardAll(ino: InodeNumber): void {
    if (this.byInode.has(ino)) for (const name of this.list(ino)) this.store(ino, name, undefined);
  }

  /** Sets or removes an attribute with no checks, and leaves the times alone. */
  store(ino: InodeNumber, name: Name, value: string | undefined): void {
    const attributes = this.byInode.get(ino) ?? { values: new Map<Name, string>(), listBytes: 0 };
    const old = attributes.values.get(name);
    const cost = attributeCost(name, value) - attributeCost(name, old);
    this.budget.charge(cost);
    this.usedBytes += cost;
    attributes.listBytes += (Number(value !== undefined) - Number(old !== undefined)) * (name.length + 1);
    if (value === undefined) attributes.values.delete(name);
    else attributes.values.set(name, value);
    if (attributes.values.size === 0) this.byInode.delete(ino);
    else this.byInode.set(ino, attributes);
  }

  private requireChangeable(ino: InodeNumber, name: Name): void {
    if (!NAMESPACE.test(name)) throw new SwapfsError('EOPNOTSUPP');
    if (name.indexOf('.') === name.length - 1) throw new SwapfsError('EINVAL');
    this.inodes.requireMutable(ino);
  }
}
