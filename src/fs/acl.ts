/**
 * POSIX access control lists, as the bytes of their extended attributes: a 32-bit version, then for each entry a 16-bit
 * tag, 16 permission bits and a 32-bit id, all little-endian. The bytes are held in Latin-1 strings, like every value.
 */
import { invalid } from '../base/errors.js';
import type { Name } from '../base/escape.js';

export const ACCESS_ACL = 'system.posix_acl_access';
export const DEFAULT_ACL = 'system.posix_acl_default';

const HEADER = '\x02\0\0\0';
const ENTRY_BYTES = 8;
const PERMISSIONS_OFFSET = 2;
/** By tag: the owner, a named user, the owning group, a named group, the mask, and others. */
const LETTERS: Record<number, string> = { 1: 'U', 2: 'u', 4: 'G', 8: 'g', 16: 'M', 32: 'O' };
/** Named users and groups need a mask. */
const VALID_ORDER = /^U(?:G|u*Gg*M)O$/;

export function isAclName(name: Name): boolean {
  return name === ACCESS_ACL || name === DEFAULT_ACL;
}

export function requireValidAcl(acl: string): void {
  const entries = acl.startsWith(HEADER) ? (acl.length - HEADER.length) / ENTRY_BYTES : 0;
  const bytes = Buffer.from(acl, 'latin1');
  let order = '';
  for (let at = HEADER.length; Number.isInteger(entries) && entries > 0 && at < acl.length; at += ENTRY_BYTES) {
    const hasUnknownBits = bytes.readUInt16LE(at + PERMISSIONS_OFFSET) > 7;
    order += hasUnknownBits ? '?' : (LETTERS[bytes.readUInt16LE(at)] ?? '?');
  }
  if (!VALID_ORDER.test(order)) throw invalid('the access control list is malformed');
}

/** Whether the ACL has entries that the mode bits cannot express. */
export function isExtended(acl: string): boolean {
  return acl.length > HEADER.length + 3 * ENTRY_BYTES;
}

/** The nine permission bits that the list gives its file. */
export function modeOfAcl(acl: string): number {
  return modeOffsets(acl).reduce((mode, offset) => (mode << 3) | acl.charCodeAt(offset), 0);
}

/** The list as `chmod` leaves it. */
export function aclWithMode(acl: string, mode: number): string {
  if (modeOfAcl(acl) === (mode & 0o777)) return acl;
  const bytes = Buffer.from(acl, 'latin1');
  for (const [index, offset] of modeOffsets(acl).entries()) bytes[offset] = (mode >> (6 - 3 * index)) & 7;
  return bytes.toString('latin1');
}

/** The mode mirrors the first entry and the last two: the owner, the mask or else the owning group, and others. */
function modeOffsets(acl: string): number[] {
  return [HEADER.length, acl.length - 2 * ENTRY_BYTES, acl.length - ENTRY_BYTES].map((at) => at + PERMISSIONS_OFFSET);
}
