import { mkdirSync, openSync, readdirSync, realpathSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { SwapfsError, withContext } from '../base/errors.js';
import { tryLock } from '../host/file-lock.js';
import { absolutePath } from '../host/real-path.js';
import { TEMPORARY_SUFFIX } from '../host/replace-file.js';

export interface StateDirectory {
  /** The real path. */
  readonly path: string;
  readonly stateFile: string;
  /** Holds a directory for each volume. It has mode 0700, because the volumes themselves are open to every uid. */
  readonly volumes: string;
}

function requireOwnDirectory(path: string, forbiddenMode: number, remedy: string): void {
  mkdirSync(path, { recursive: true, mode: 0o700 });
  const { uid, mode } = statSync(path);
  if (uid !== process.geteuid?.() || (mode & forbiddenMode) !== 0) {
    throw new SwapfsError('EPERM', `${path} must be a directory of yours ${remedy}`);
  }
}

/** Creates the directory if it is missing, and locks it until this process ends. */
export async function lockStateDirectory(given: string, fileName: string): Promise<StateDirectory> {
  const directory = absolutePath(given);
  try {
    requireOwnDirectory(directory, 0o022, 'that nobody else can write to');
    const path = realpathSync(directory);
    const volumes = join(path, 'volumes');
    requireOwnDirectory(volumes, 0o077, 'with mode 0700');
    if (!(await tryLock(openSync(volumes, 'r')))) {
      throw new SwapfsError(
        'EBUSY',
        `another volume plugin or CSI driver is using ${path}; stop it, or give another --state`,
      );
    }
    for (const name of readdirSync(path)) {
      if (name.startsWith(`${fileName}.`) && name.endsWith(TEMPORARY_SUFFIX)) rmSync(join(path, name));
    }
    return { path, stateFile: join(path, fileName), volumes };
  } catch (error) {
    throw withContext(error, `cannot use ${directory} as the state directory`);
  }
}
