import { createHash } from 'node:crypto';
import { statfsSync, statSync } from 'node:fs';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { SwapfsError } from '../base/errors.js';
import { MAX_SLOT_ADDRESSES, PAGE_SIZE, pageOf } from '../base/units.js';
import { fileSizeLimitBytes } from '../host/process-info.js';
import type { SwapSpec } from '../storage/swap-spec.js';
import { userDirectory } from './user-directory.js';

/** A path in the user's directory that is the same for every mount at `mountPoint`. */
export function pathForMount(mountPoint: string, extension: string): string {
  return join(userDirectory(), `${createHash('sha256').update(mountPoint).digest('hex').slice(0, 16)}.${extension}`);
}

/** Twice the physical memory, but at most a quarter of the free space. */
export function defaultSlotCount(memoryBytes: number, freeBytes: number): number {
  return Math.min(pageOf(Math.min(2 * memoryBytes, freeBytes / 4)), MAX_SLOT_ADDRESSES);
}

/**
 * The first path is the usual one. The others are used while daemons of lazily unmounted mounts still hold earlier
 * ones.
 */
export function defaultSwapPaths(mountPoint: string): string[] {
  return ['swap', '2.swap', '3.swap', '4.swap'].map((extension) => pathForMount(mountPoint, extension));
}

/** The most slots that `ulimit -f` lets a swap file have. Its last page holds the signature. */
export function slotsWithinFileSizeLimit(): number {
  return Math.max(0, Math.floor(fileSizeLimitBytes() / PAGE_SIZE) - 1);
}

export function defaultSwapSpec(path: string, wantedSlots?: number): SwapSpec {
  const { bavail, bsize } = statfsSync(userDirectory());
  // The blocks of a file that a crash left are about to be freed.
  const leftBytes = (statSync(path, { throwIfNoEntry: false })?.blocks ?? 0) * 512;
  const slotCount = wantedSlots ?? defaultSlotCount(totalmem(), bavail * bsize + leftBytes);
  if (slotCount === 0) {
    throw new SwapfsError('ENOSPC', `no room for the default swap file in ${userDirectory()}; use --swap or --no-swap`);
  }
  return { path, slotCount: Math.min(slotCount, slotsWithinFileSizeLimit()), priority: 0 };
}

/** Releases swap files that killed daemons left. A file that is missing, in use or not ours is left alone. */
export async function releaseUnusedSwapFiles(paths: readonly string[]): Promise<void> {
  const { openSwapStorage } = await import('../storage/open-storage.js');
  for (const path of paths) {
    const opening = openSwapStorage({ path, priority: 0 }, { admit: () => undefined, warn: () => undefined });
    await opening.then((storage) => storage.release()).catch(() => undefined);
  }
}
