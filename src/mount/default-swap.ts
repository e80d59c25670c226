import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync, statfsSync, statSync } from 'node:fs';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';
import { MAX_SLOT_ADDRESSES, pageOf } from '../base/units.js';
import type { SwapSpec } from '../storage/swap-spec.js';

export function userDirectoryPath(): string {
  return join(process.env.SWAPFS_DIR || '/var/tmp', `swapfs-${process.geteuid?.()}`);
}

/** This user's directory for default swap files and logs. Its parent is open to all, so it is checked every time. */
export function userDirectory(): string {
  const path = userDirectoryPath();
  try {
    mkdirSync(path, { mode: 0o700 });
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw withContext(error, `cannot create ${path} (SWAPFS_DIR names another parent)`);
  }
  const stats = lstatSync(path);
  if (!stats.isDirectory() || stats.uid !== process.geteuid?.() || (stats.mode & 0o077) !== 0) {
    throw new SwapfsError('EPERM', `${path} must be a directory of yours with mode 0700; fix it, or set SWAPFS_DIR`);
  }
  return path;
}

/** A path in the user's directory that is the same for every mount at `mountPoint`. */
export function pathForMount(mountPoint: string, extension: string): string {
  return join(userDirectory(), `${createHash('sha256').update(mountPoint).digest('hex').slice(0, 16)}.${extension}`);
}

/** Twice the physical memory, but at most a quarter of the free space. */
export function defaultSlotCount(memoryBytes: number, freeBytes: number): number {
  return Math.min(pageOf(Math.min(2 * memoryBytes, freeBytes / 4)), MAX_SLOT_ADDRESSES);
}

/** The first is the usual one. The others serve while lazily unmounted daemons still hold those before them. */
export function defaultSwapPaths(mountPoint: string): string[] {
  return ['swap', '2.swap', '3.swap', '4.swap'].map((extension) => pathForMount(mountPoint, extension));
}

export function defaultSwapSpec(path: string, wantedSlots?: number): SwapSpec {
  const { bavail, bsize } = statfsSync(userDirectory());
  // The blocks of a file that a crash left are about to be freed.
  const leftBytes = (statSync(path, { throwIfNoEntry: false })?.blocks ?? 0) * 512;
  const slotCount = wantedSlots ?? defaultSlotCount(totalmem(), bavail * bsize + leftBytes);
  if (slotCount === 0) {
    throw new SwapfsError('ENOSPC', `no room for the default swap file in ${userDirectory()}; use --swap or --no-swap`);
  }
  return { path, slotCount, priority: 0 };
}
