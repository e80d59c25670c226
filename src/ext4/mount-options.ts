/** The generic mount flags, as the new mount API takes them. */
import { isKernelAtLeast } from '../host/kernel-version.js';

/** Each flag with its `MOUNT_ATTR` bit. */
const ATTRIBUTES = [
  ['ro', 0x1],
  ['nosuid', 0x2],
  ['nodev', 0x4],
  ['noexec', 0x8],
  ['noatime', 0x10],
  ['nosymfollow', 0x20_0000],
] as const;

export function mountAttributes(flags: readonly string[]): number {
  return ATTRIBUTES.reduce((bits, [flag, bit]) => (flags.includes(flag) ? bits | bit : bits), 0);
}

export function ext4Options(flags: readonly string[]): string[] {
  return [
    // Nothing has to survive a crash.
    ...['nobarrier', 'noauto_da_alloc'],
    // The image reads as zeros already, and unused groups should take no memory.
    ...['noinit_itable', ...(isKernelAtLeast(5, 13) ? ['no_prefetch_block_bitmaps'] : [])],
    // With delayed allocation or unwritten extents, a page whose write-back fails would later read as zeros.
    ...['nodelalloc', 'dioread_lock'],
    // A block is in its file before its bytes are, so an `O_DIRECT` read must find nothing left from an earlier file.
    'discard',
    'errors=remount-ro',
    ...flags.filter((flag) => flag === 'sync' || flag === 'dirsync'),
  ];
}
