import { mkdirSync, openSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { SwapfsError, withContext } from '../base/errors.js';
import { tryLock } from '../host/file-lock.js';

export interface StateDirectory {
  readonly stateFile: string;
  /** Holds a mount point for each volume. It is closed to other users, since every volume is open to all. */
  readonly mounts: string;
}

function requireOwnDirectory(path: string, forbiddenMode: number, remedy: string): void {
  mkdirSync(path, { recursive: true, mode: 0o700 });
  const { uid, mode } = statSync(path);
  if (uid !== process.geteuid?.() || (mode & forbiddenMode) !== 0) {
    throw new SwapfsError('EPERM', `${path} must be a directory of yours ${remedy}`);
  }
}

/** Creates the directory if need be, and locks it until this process ends. */
export async function takeStateDirectory(directory: string): Promise<StateDirectory> {
  try {
    requireOwnDirectory(directory, 0o022, 'that nobody else can write to');
    const path = realpathSync(directory);
    const mounts = join(path, 'volumes');
    requireOwnDirectory(mounts, 0o077, 'with mode 0700');
    if (!(await tryLock(openSync(mounts, 'r')))) {
      throw new SwapfsError('EBUSY', `another volume plugin is using ${path}; stop it, or give another --state`);
    }
    return { stateFile: join(path, 'volumes.json'), mounts };
  } catch (error) {
    throw withContext(error, `cannot use ${directory} as the state directory`);
  }
}
