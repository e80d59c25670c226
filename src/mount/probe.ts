/** Finding out whether a mount answers, and following paths, without ever getting stuck in a mount. */
import { codeOf } from '../base/errors.js';
import { statfsInChild } from '../host/mount-calls.js';
import { FILESYSTEM_TYPE, mountTable } from '../host/mount-table.js';
import { destinationOf } from '../host/real-path.js';
import { noAnswer } from '../host/time-limit.js';

/** A dead mount has lost its daemon, and fails every call. A stuck one has a daemon that does not answer in time. */
export type MountHealth = 'answers' | 'dead' | 'stuck';

export function isDisconnected(error: unknown): boolean {
  return codeOf(error) === 'ENOTCONN' || codeOf(error) === 'ECONNABORTED';
}

export async function stateOf(mountPoint: string, limitMs?: number): Promise<MountHealth> {
  try {
    await statfsInChild(mountPoint, limitMs);
  } catch (error) {
    if (isDisconnected(error)) return 'dead';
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
  const unchecked = new Set(mountTable().flatMap(({ type, point }) => (type === FILESYSTEM_TYPE ? [point] : [])));
  return destinationOf(path, (directory) => unchecked.delete(directory) && refuseIfStuck(directory));
}
