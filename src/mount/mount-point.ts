import { mkdir, opendir, rmdir, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { SwapfsError, withContext } from '../base/errors.js';
import { isSwapfs, mountAt } from '../host/mount-table.js';
import { isWithin } from '../host/real-path.js';
import { noAnswer } from '../host/time-limit.js';
import { detachLazily } from './detach.js';
import { reach, stateOf } from './probe.js';

const NEEDED_BY_DAEMON = /^\/(|dev|(proc|sys)(\/.*)?)$/s;
const WRITABLE_BY_ALL = 0o002;

export interface MountPoint {
  /** The real path. */
  readonly path: string;
  /** Removes the directories that were made for it. */
  undo(): Promise<void>;
}

async function isEmpty(path: string): Promise<boolean> {
  const directory = await opendir(path);
  try {
    return (await directory.read()) === null;
  } finally {
    await directory.close();
  }
}

/** Creates a directory and its parents, where they are missing. */
export async function makeDirectory(path: string): Promise<MountPoint> {
  const firstMade = await mkdir(path, { recursive: true });
  const undo = async (): Promise<void> => {
    for (let made = path; firstMade && isWithin(made, firstMade); made = dirname(made)) {
      await rmdir(made).catch(() => undefined);
    }
  };
  return { path, undo };
}

/** Makes `directory` ready to be mounted on: clears away a dead swapfs mount, and creates it if it is missing. */
export async function prepareMountPoint(
  directory: string,
  isPrivate: boolean,
  notify: (message: string) => void,
): Promise<MountPoint> {
  if (directory === '') throw new SwapfsError('EINVAL', 'the mount point is an empty string; name a directory');
  try {
    const path = await reach(directory);
    if (NEEDED_BY_DAEMON.test(path))
      throw new SwapfsError('EINVAL', `the daemon itself needs ${path}; name another directory`);
    while (isSwapfs(mountAt(path))) {
      const state = await stateOf(path);
      if (state === 'stuck') throw noAnswer(path);
      if (state === 'answers')
        throw new SwapfsError('EBUSY', `${path} is already mounted (swapfs); unmount it or name another directory`);
      await detachLazily(path);
      notify(`removed the dead mount that was left at ${path}`);
    }
    const found = await stat(path).catch(() => undefined);
    if (found && !found.isDirectory()) throw new SwapfsError('ENOTDIR', `${path} is not a directory; name a directory`);
    if (found && !(await isEmpty(path))) notify(`${path} is not empty; what it holds is hidden while it is mounted`);
    if (found && isPrivate && found.mode & WRITABLE_BY_ALL) {
      notify(
        `everyone could write to ${path}, but this mount is private; --allow-other, or mode=1777 in fstab, opens it`,
      );
    }
    return await makeDirectory(path);
  } catch (error) {
    throw withContext(error, `cannot use ${directory} as the mount point`);
  }
}
