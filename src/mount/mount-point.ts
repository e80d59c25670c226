import { mkdir, opendir, rmdir, stat, statfs } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';
import { FILESYSTEM_TYPE, mountAt } from '../host/mount-table.js';
import { absolutePath, destinationOf, isWithin } from '../host/real-path.js';
import { detach } from './fusermount.js';

export interface MountPoint {
  /** The real path. */
  readonly path: string;
  /** Removes the directories that were made for it. */
  undo(): Promise<void>;
}

export function isDisconnected(error: unknown): boolean {
  return codeOf(error) === 'ENOTCONN' || codeOf(error) === 'ECONNABORTED';
}

/** Whether the daemon of a FUSE mount has died. `stat` would not tell, since the kernel may have its answer cached. */
export function isDead(mountPoint: string): Promise<boolean> {
  return statfs(mountPoint).then(() => false, isDisconnected);
}

async function isEmpty(path: string): Promise<boolean> {
  const directory = await opendir(path);
  try {
    return (await directory.read()) === null;
  } finally {
    await directory.close();
  }
}

/** Makes `directory` ready to be mounted on: clears away a dead swapfs mount, and creates it if it is missing. */
export async function prepareMountPoint(directory: string, notify: (message: string) => void): Promise<MountPoint> {
  if (directory === '') throw new SwapfsError('EINVAL', 'the mount point is an empty string; name a directory');
  try {
    const path = await destinationOf(absolutePath(directory));
    while (mountAt(path)?.type === FILESYSTEM_TYPE && (await isDead(path))) {
      await detach(path, true);
      notify(`removed the dead mount that was left at ${path}`);
    }
    const type = mountAt(path)?.type;
    if (type !== undefined && type !== 'autofs') {
      throw new SwapfsError('EBUSY', `${path} is already mounted (${type}); unmount it or name another directory`);
    }
    const found = await stat(path).catch(() => undefined);
    if (found && !found.isDirectory()) throw new SwapfsError('ENOTDIR', `${path} is not a directory; name a directory`);
    if (found && !(await isEmpty(path))) notify(`${path} is not empty; what it holds is hidden while it is mounted`);
    const firstMade = found ? undefined : await mkdir(path, { recursive: true });
    const undo = async (): Promise<void> => {
      for (let made = path; firstMade && isWithin(made, firstMade); made = dirname(made)) {
        await rmdir(made).catch(() => undefined);
      }
    };
    return { path, undo };
  } catch (error) {
    throw withContext(error, `cannot use ${directory} as the mount point`);
  }
}
