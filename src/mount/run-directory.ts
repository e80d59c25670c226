/** The mount point and the swap files of one `run`, and the clearing of what killed runs left. */
import { mkdtempSync, realpathSync } from 'node:fs';
import { rmdir } from 'node:fs/promises';
import { dirname } from 'node:path';
import { isSwapfs, mountAt, mountTable } from '../host/mount-table.js';
import { statOf } from '../host/process-info.js';
import type { MountOptions } from '../options/mount-options.js';
import { privateSwap } from './job-defaults.js';
import { stateOf } from './probe.js';
import { userDirectory } from './user-directory.js';

const SWEEP_WAIT_MS = 250;

/**
 * Other users cannot enter the user's directory, which holds swap files and logs. So shared runs are mounted beside it.
 */
function prefixOf(isShared: boolean): string {
  return `${realpathSync.native(userDirectory())}${isShared ? '-' : '/'}run-`;
}

/** The name holds this process's id, so that later runs need not probe the mount while it lives. */
export function makeRunDirectory(isShared: boolean): string {
  return mkdtempSync(`${prefixOf(isShared)}${process.pid}-`);
}

/** Clears the mount, the swap files and the directory of a run whose daemon was killed. */
export async function clearRun(mountPoint: string, saved: MountOptions): Promise<void> {
  const { clearDeadMount } = await import('./unmount.js');
  await clearDeadMount(mountPoint, privateSwap(saved, mountPoint).ownPaths).catch(() => undefined);
  await rmdir(mountPoint).catch(() => undefined);
}

function hasLauncher(mountPoint: string): boolean {
  const pid = Number(/run-(\d+)-\w+$/.exec(mountPoint)?.[1]);
  return pid !== process.pid && (statOf(pid)?.state ?? 'Z') !== 'Z';
}

/** Clears every dead run of this user. A dead mount fails a probe at once, so the probe can have a short time limit. */
export async function clearDeadRuns(saved: MountOptions): Promise<void> {
  const prefixes = [prefixOf(false), prefixOf(true)];
  const isRun = (point: string): boolean =>
    prefixes.some((prefix) => point.startsWith(prefix) && dirname(point) === dirname(prefix));
  const runs = mountTable().filter((entry) => isRun(entry.point) && isSwapfs(entry) && !hasLauncher(entry.point));
  await Promise.all(
    runs.map(async ({ point, device }) => {
      const hasDied = (await stateOf(point, SWEEP_WAIT_MS)) === 'dead';
      if (hasDied && mountAt(point)?.device === device) await clearRun(point, saved);
    }),
  );
}
