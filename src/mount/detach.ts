/** Takes a mount out of the tree. */
import { closeSync, writeSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';
import { openAbortFile } from '../ext4/abort-file.js';
import { removeUnusedLoopDevices } from '../ext4/loop-device.js';
import { isOwnerAlive } from '../host/ext4-image.js';
import { mountingAddon, unmountInChild, usersInChild } from '../host/mount-calls.js';
import { ext4OwnerOf, mountAt, mountTable } from '../host/mount-table.js';
import { orNothing } from '../host/process-info.js';
import { isWithin } from '../host/real-path.js';
import { runFusermount } from './fusermount.js';

/** A file that was just closed can keep a mount busy for a moment. */
const BUSY_TRIES = 4;
const BUSY_PAUSE_MS = 50;
const MOST_NAMED = 8;

async function busy(mountPoint: string): Promise<SwapfsError> {
  const mount = mountAt(mountPoint);
  const inner = mountTable().filter(({ point }) => point !== mountPoint && isWithin(point, mountPoint));
  const users = [
    ...((mount && (await usersInChild(mount))) ?? []).map(({ pid, name }) =>
      pid === process.pid ? 'this process' : `${name} (pid ${pid})`,
    ),
    ...inner.map(({ point }) => `the mount at ${point}`),
  ];
  const rest = users.length > MOST_NAMED ? ` and ${users.length - MOST_NAMED} more` : '';
  const who = users.length > 0 ? `, in use by ${users.slice(0, MOST_NAMED).join(', ')}${rest}` : '';
  return new SwapfsError(
    'EBUSY',
    `${mountPoint} is busy${who}; close its files and leave its directories, or use --lazy`,
  );
}

/** A lazy unmount takes the mount out of the tree at once, and ends it when its last file is closed. */
export async function detach(mountPoint: string, lazy: boolean, mostTries: number = BUSY_TRIES): Promise<void> {
  const calls = mountingAddon();
  for (let tries = 1; ; tries++) {
    try {
      return await (calls ? unmountInChild(calls, mountPoint, lazy) : runFusermount([lazy ? '-uz' : '-u'], mountPoint));
    } catch (error) {
      if (codeOf(error) !== 'EBUSY') throw withContext(error, `cannot unmount ${mountPoint}`);
      if (tries === mostTries) throw await busy(mountPoint);
      await delay(BUSY_PAUSE_MS);
    }
  }
}

/** For a dead mount, or one bind mount of a live one. The last unmount of an ext4 frees its loop device, which is removed. */
export async function detachLazily(mountPoint: string): Promise<void> {
  const owner = ext4OwnerOf(mountAt(mountPoint));
  const calls = mountingAddon();
  if (!owner || !calls) return detach(mountPoint, true);
  // A killed daemon that waits for ext4's write-back cannot exit, and keeps its connection open.
  const abortFile = isOwnerAlive(owner) === false ? orNothing(() => openAbortFile(calls, owner.connection)) : undefined;
  if (abortFile !== undefined) {
    writeSync(abortFile, '1');
    closeSync(abortFile);
  }
  await detach(mountPoint, true);
  await removeUnusedLoopDevices(calls);
}
