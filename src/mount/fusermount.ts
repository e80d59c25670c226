import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { codeOf, reasonOf, SwapfsError } from '../base/errors.js';

const DEFAULT_PATH = '/usr/local/bin:/usr/bin:/bin';
const SOCKET_DESCRIPTOR = 3;
/** A file that was just closed can keep a mount busy for a moment. */
const BUSY_TRIES = 4;
const BUSY_PAUSE_MS = 50;

export function findProgram(name: string): string | undefined {
  for (const directory of (process.env.PATH ?? DEFAULT_PATH).split(delimiter)) {
    try {
      accessSync(join(directory, name), constants.X_OK);
      return join(directory, name);
    } catch {
      // Not in this directory.
    }
  }
  return undefined;
}

export function findFusermount(): string {
  const program = findProgram('fusermount3') ?? findProgram('fusermount');
  if (program) return program;
  throw new SwapfsError('ENOENT', 'fusermount3 is not installed; install the package fuse3');
}

export function requireFuseDevice(): void {
  try {
    accessSync('/dev/fuse', constants.R_OK | constants.W_OK);
  } catch (error) {
    const remedy =
      codeOf(error) === 'ENOENT'
        ? 'load it with "modprobe fuse", or start the container with --device /dev/fuse'
        : 'as root, run "chmod 666 /dev/fuse", which is its usual mode';
    throw new SwapfsError(codeOf(error) ?? 'EIO', `/dev/fuse cannot be opened: ${reasonOf(error)}; ${remedy}`);
  }
}

/** Runs fusermount with an argument list, never a shell. `socket` is where it sends the device that it mounts. */
export async function runFusermount(args: readonly string[], socket?: number): Promise<void> {
  const child = spawn(findFusermount(), args, {
    stdio: ['ignore', 'ignore', 'pipe', socket ?? 'ignore'],
    env: { ...process.env, LC_ALL: 'C', _FUSE_COMMFD: String(SOCKET_DESCRIPTOR) },
  });
  let complaint = '';
  child.stderr?.setEncoding('utf8').on('data', (text: string) => {
    complaint += text;
  });
  const [status] = await once(child, 'close');
  if (status === 0) return;
  const isBusy = complaint.trimEnd().endsWith('busy');
  const reason = complaint.trim().replace(/^\S*fusermount3?: /, '') || `fusermount ended with status ${status}`;
  throw new SwapfsError(isBusy ? 'EBUSY' : 'EPERM', isBusy ? reason : `${reason}; "swapfs doctor" may say more`);
}

/** A lazy unmount takes the mount out of the tree at once, and ends it when its last file is closed. */
export async function detach(mountPoint: string, lazy: boolean): Promise<void> {
  for (let tries = 1; ; tries++) {
    try {
      return await runFusermount([lazy ? '-uz' : '-u', '--', mountPoint]);
    } catch (error) {
      if (codeOf(error) !== 'EBUSY') throw error;
      if (tries < BUSY_TRIES) await delay(BUSY_PAUSE_MS);
      else
        throw new SwapfsError(
          'EBUSY',
          `${mountPoint} is busy; close its files and leave its directories, or use --lazy`,
        );
    }
  }
}
