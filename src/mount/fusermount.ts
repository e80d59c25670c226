/** The set-uid program that mounts and unmounts for those whom the kernel does not let do it themselves. */
import { spawn } from 'node:child_process';
import { accessSync, constants } from 'node:fs';
import { codeOf, reasonOf, SwapfsError } from '../base/errors.js';
import { statusInTime } from '../host/mount-calls.js';
import { findProgram } from '../host/programs.js';

const SOCKET_DESCRIPTOR = 3;

export async function findFusermount(): Promise<string> {
  const program = (await findProgram('fusermount3')) ?? (await findProgram('fusermount'));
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
export async function runFusermount(options: readonly string[], mountPoint: string, socket?: number): Promise<void> {
  const child = spawn(await findFusermount(), [...options, '--', mountPoint], {
    cwd: '/',
    stdio: ['ignore', 'ignore', 'pipe', socket ?? 'ignore'],
    env: { ...process.env, LC_ALL: 'C', _FUSE_COMMFD: String(SOCKET_DESCRIPTOR) },
  });
  let complaint = '';
  child.stderr?.setEncoding('utf8').on('data', (text: string) => {
    complaint += text;
  });
  const status = await statusInTime(mountPoint, child);
  if (status === 0) return;
  const isBusy = complaint.trimEnd().endsWith('busy');
  const reason = complaint.trim().replace(/^\S*fusermount3?: /, '') || `fusermount ended with status ${status}`;
  throw new SwapfsError(isBusy ? 'EBUSY' : 'EPERM', isBusy ? reason : `${reason}; "swapfs doctor" may say more`);
}
