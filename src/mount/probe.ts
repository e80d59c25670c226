/** Finding out whether a mount answers, and following paths, without ever getting stuck in a mount. */
import { codeOf, SwapfsError } from '../base/errors.js';
import { fuseRootOf, isOwnerAlive } from '../host/ext4-image.js';
import { statfsInChild } from '../host/mount-calls.js';
import { ext4OwnerOf, mountAt, swapfsMountPoints } from '../host/mount-table.js';
import { destinationOf } from '../host/real-path.js';
import { noAnswer } from '../host/time-limit.js';

/** A dead mount has lost its daemon, and fails every call. A stuck one has a daemon that does not answer in time. */
export type MountHealth = 'answers' | 'dead' | 'stuck';

export function isDisconnected(error: unknown): boolean {
  return codeOf(error) === 'ENOTCONN' || codeOf(error) === 'ECONNABORTED';
}

/** The directory that holds a mount's `.swap`. With `--fs ext4` it is reached through the daemon's entry in /proc. */
export function controlRootOf(mountPoint: string): string {
  const owner = ext4OwnerOf(mountAt(mountPoint));
  if (!owner) return mountPoint;
  const isAlive = isOwnerAlive(owner);
  if (isAlive) return fuseRootOf(owner);
  if (isAlive === false) throw new SwapfsError('ENOTCONN');
  throw new SwapfsError('EACCES', `only root in its daemon's PID namespace can control ${mountPoint}`);
}

export async function stateOf(mountPoint: string, limitMs?: number): Promise<MountHealth> {
  let root = mountPoint;
  try {
    root = controlRootOf(mountPoint);
    await statfsInChild(root, limitMs);
  } catch (error) {
    // A daemon that is exiting has closed its descriptors before its entry in /proc goes.
    if (isDisconnected(error) || (root !== mountPoint && codeOf(error) === 'ENOENT')) return 'dead';
    if (codeOf(error) === 'ETIMEDOUT') return 'stuck';
    // Any other error, such as EACCES, came without waiting.
  }
  return 'answers';
}

export async function refuseIfStuck(mountPoint: string): Promise<void> {
  if ((await stateOf(mountPoint)) === 'stuck') throw noAnswer(mountPoint);
}

/** The real path, as `destinationOf` gives it. Rejects with `ETIMEDOUT` if the way leads through a stuck mount. */
export function reach(path: string): Promise<string> {
  const unchecked = new Set(swapfsMountPoints());
  return destinationOf(path, (directory) => unchecked.delete(directory) && refuseIfStuck(directory));
}
