import { setTimeout as delay } from 'node:timers/promises';
import { codeOf, reasonOf, SwapfsError } from '../base/errors.js';
import { usersInChild } from '../host/mount-calls.js';
import { isSwapfs, mountAt, mountTable } from '../host/mount-table.js';
import { fuseDescriptorsOf, statOf } from '../host/process-info.js';
import { isWithin } from '../host/real-path.js';
import { noAnswer } from '../host/time-limit.js';
import { call, readStatus } from './client.js';
import { defaultSwapPaths, releaseUnusedSwapFiles } from './default-swap.js';
import { detach, detachLazily } from './detach.js';
import { removeEmptyLogs } from './log-file.js';
import { controlRootOf, stateOf } from './probe.js';

const POLL_MS = 5;
const WRITE_BACK_POLL_MS = 200;
/** A daemon notices the end of its mount well within this time. Releasing its swap files may take longer. */
const NOTICE_MS = 5000;
/** The process that probed a stuck mount was just killed, and keeps the mount busy until it has gone. */
const TRIES_AFTER_PROBE = 20;

/** A process's start time, which distinguishes it from a later one with the same pid. Undefined once it has exited. */
function startTimeOf(pid: number): string | undefined {
  const stat = statOf(pid);
  return stat?.state === 'Z' ? undefined : stat?.startTime;
}

/**
 * A read-only mount cannot be called, so there the pid comes from the status, which has to wait for background work.
 */
async function daemonOf(mountPoint: string): Promise<number> {
  const isReadOnly = mountAt(mountPoint)?.options.includes('ro');
  return isReadOnly ? (await readStatus(mountPoint)).pid : call(mountPoint, 'pid', {});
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

/** Releases the default swap file that a killed daemon left, and any other that the caller knows of. */
export async function releaseLeftovers(mountPoint: string, swapPaths: readonly string[] = []): Promise<void> {
  const paths = [...swapPaths];
  try {
    removeEmptyLogs(mountPoint);
    paths.push(...defaultSwapPaths(mountPoint));
  } catch {
    // If the user's directory cannot be used, it holds no log and no default swap file.
  }
  await releaseUnusedSwapFiles(paths);
}

/** Unmounts what a killed daemon left, and releases its swap files as `releaseLeftovers` does. */
export async function clearDeadMount(mountPoint: string, swapPaths: readonly string[] = []): Promise<void> {
  if (isSwapfs(mountAt(mountPoint))) await detachLazily(mountPoint);
  await releaseLeftovers(mountPoint, swapPaths);
}

/**
 * Whether no process has a file or directory of the mount open. Calls that wait for the daemon may still keep it busy.
 */
async function isUnused(mountPoint: string): Promise<boolean> {
  const mount = mountAt(mountPoint);
  if (!mount || (mount.options.includes('allow_other') && process.getuid?.() !== 0)) return false;
  const hasInnerMount = mountTable().some(({ point }) => point !== mountPoint && isWithin(point, mountPoint));
  return !hasInnerMount && (await usersInChild(mount))?.length === 0;
}

async function detachStuck(mountPoint: string, lazy: boolean): Promise<false> {
  await detach(mountPoint, lazy, TRIES_AFTER_PROBE).catch(async (error: unknown) => {
    // The unmount of an ext4 takes it out of the tree, and then waits for the daemon.
    if (codeOf(error) === 'ETIMEDOUT' && !isSwapfs(mountAt(mountPoint))) return;
    if (codeOf(error) !== 'EBUSY') throw error;
    if (await isUnused(mountPoint)) return detach(mountPoint, true);
    throw new SwapfsError('EBUSY', `${noAnswer(mountPoint).message}. ${reasonOf(error)}`);
  });
  if (lazy) return false;
  throw new SwapfsError(
    'ETIMEDOUT',
    `${mountPoint} is unmounted, but its daemon has not answered, and holds the swap files until it goes on or is killed`,
  );
}

/**
 * Unmounts, and waits until the daemon has gone. Returns false instead if the daemon must go on serving: for the
 * open files of a lazy unmount, or for a bind mount or another namespace.
 */
export async function unmount(mountPoint: string, lazy: boolean): Promise<boolean> {
  const state = await stateOf(mountPoint);
  if (state === 'stuck') return detachStuck(mountPoint, lazy);
  if (state === 'dead') {
    await clearDeadMount(mountPoint);
    return true;
  }
  // Root can unmount another user's mount but cannot ask it for its pid. Then we do not wait: no process has pid 0.
  const pid = await daemonOf(mountPoint).catch(() => 0);
  const startTime = startTimeOf(pid);
  const controlRoot = startTime === undefined ? mountPoint : controlRootOf(mountPoint);
  try {
    if (!(await detachOrDefer(mountPoint, lazy))) return false;
  } catch (error) {
    if (codeOf(error) !== 'ETIMEDOUT' || controlRoot === mountPoint) throw error;
    // ext4 writes its dirty pages back at the unmount, which may rightly take long.
    while (startTimeOf(pid) === startTime) {
      if ((await stateOf(controlRoot)) === 'stuck') throw error;
      await delay(WRITE_BACK_POLL_MS);
    }
  }
  const noticedBy = Date.now() + NOTICE_MS;
  while (startTime !== undefined && startTimeOf(pid) === startTime) {
    if (Date.now() > noticedBy && fuseDescriptorsOf(pid).length > 0) return false;
    if (Date.now() > noticedBy && statOf(pid)?.state === 'T') return false;
    await delay(POLL_MS);
  }
  return true;
}
