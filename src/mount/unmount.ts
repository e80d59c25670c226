import { setTimeout as delay } from 'node:timers/promises';
import { codeOf } from '../base/errors.js';
import { fuseDescriptorsOf, statOf } from '../host/process-info.js';
import { openSwapStorage } from '../storage/open-storage.js';
import { call } from './client.js';
import { defaultSwapPaths } from './default-swap.js';
import { detach } from './fusermount.js';
import { removeEmptyLogs } from './log-file.js';
import { isDead } from './mount-point.js';

const POLL_MS = 5;
/** A daemon notices the end of its mount well within this time. Releasing its swap files may take longer. */
const NOTICE_MS = 5000;

/** When a process started, which tells it from a later one with its id. Nothing once it has ended. */
function startTimeOf(pid: number): string | undefined {
  const stat = statOf(pid);
  return stat?.state === 'Z' ? undefined : stat?.startTime;
}

/** Unmounts, lazily only if the mount is busy and `lazy` allows. Returns whether the mount has ended. */
async function detachOrDefer(mountPoint: string, lazy: boolean): Promise<boolean> {
  try {
    await detach(mountPoint, false);
    return true;
  } catch (error) {
    if (!lazy || codeOf(error) !== 'EBUSY') throw error;
    await detach(mountPoint, true);
    return false;
  }
}

/** Unmounts what a killed daemon left, and releases its default swap file and any that the caller knows of. */
export async function clearDeadMount(mountPoint: string, swapPaths: readonly string[] = []): Promise<void> {
  await detach(mountPoint, true);
  const paths = [...swapPaths];
  try {
    removeEmptyLogs(mountPoint);
    paths.push(...defaultSwapPaths(mountPoint));
  } catch {
    // Without a directory of the user's there is neither.
  }
  for (const path of paths) {
    // Opening applies the usual rules, so a file that is missing, in use or not ours is left alone.
    const opening = openSwapStorage({ path, priority: 0 }, { admit: () => undefined, warn: () => undefined });
    await opening.then((storage) => storage.release()).catch(() => undefined);
  }
}

/**
 * Unmounts, and waits until the daemon has gone. Returns false instead if the daemon must go on serving: for the
 * open files of a lazy unmount, or for a bind mount or another namespace.
 */
export async function unmount(mountPoint: string, lazy: boolean): Promise<boolean> {
  if (await isDead(mountPoint)) {
    await clearDeadMount(mountPoint);
    return true;
  }
  // Root may unmount what it may not look into, and then knows of no daemon to wait for. No process has id 0.
  const pid = await call(mountPoint, 'pid', {}).catch(() => 0);
  const startTime = startTimeOf(pid);
  if (!(await detachOrDefer(mountPoint, lazy))) return false;
  const noticedBy = Date.now() + NOTICE_MS;
  while (startTime !== undefined && startTimeOf(pid) === startTime) {
    if (Date.now() > noticedBy && fuseDescriptorsOf(pid).length > 0) return false;
    await delay(POLL_MS);
  }
  return true;
}
