/** What `--fs ext4` needs of the machine. It is all checked before anything is started. */
import { accessSync, closeSync, constants, existsSync, openSync, readFileSync } from 'node:fs';
import { release } from 'node:os';
import { reasonOf, SwapfsError } from '../base/errors.js';
import { type Addon, addon, addonProblem } from '../host/addon.js';
import { pidNamespaceOfProc } from '../host/ext4-image.js';
import { isKernelAtLeast } from '../host/kernel-version.js';
import { installHint } from '../host/packages.js';
import { hasSysAdmin } from '../host/process-info.js';
import { findProgram } from '../host/programs.js';
import { userNamespaceId } from '../host/user-namespace.js';
import { LOOP_CONTROL } from './loop-device.js';

const SYSTEM_DIRECTORIES = ['/usr/sbin', '/sbin'];

function lacks(code: string, what: string): SwapfsError {
  return new SwapfsError(code, `--fs ext4 needs ${what}`);
}

function requireAccess(test: () => void, what: string, remedy: string): void {
  try {
    test();
  } catch (error) {
    throw lacks('ENOSYS', `${what} (${reasonOf(error)}); ${remedy}`);
  }
}

/** The kernel loads the module at the first mount, if it has one. */
function hasExt4(calls: Addon): boolean {
  const isListed = (): boolean => /\text4$/m.test(readFileSync('/proc/filesystems', 'latin1'));
  if (!isListed()) calls.mountDetached(Buffer.from('ext4\0'), Buffer.from('ro\0\0'));
  return isListed();
}

/** Throws an error that names what is missing. Returns the path of mke2fs. */
export async function requireExt4Support(): Promise<string> {
  if (!addon) throw lacks('ENOSYS', `the addon, but ${addonProblem}; see "swapfs doctor"`);
  if (process.geteuid?.() !== 0 || !hasSysAdmin('CapEff') || userNamespaceId() !== undefined)
    throw lacks('EPERM', 'root, with CAP_SYS_ADMIN and outside any user namespace; --fs native needs none');
  if (!isKernelAtLeast(5, 8)) throw lacks('ENOSYS', `Linux 5.8 or later, and this is ${release()}`);
  requireAccess(
    () => closeSync(openSync(LOOP_CONTROL, 'r+')),
    `loop devices, and ${LOOP_CONTROL} cannot be opened`,
    'run "modprobe loop", or start the container with --privileged',
  );
  if (!hasExt4(addon)) throw lacks('ENOSYS', 'ext4, which this kernel lacks; try "modprobe ext4"');
  requireAccess(
    () => accessSync(existsSync('/sys/fs/ext4') ? '/sys/fs/ext4' : '/sys/block', constants.W_OK),
    'to write to /sys',
    'start the container with --privileged',
  );
  if (pidNamespaceOfProc() === undefined) throw lacks('ENOSYS', 'a /proc of its own PID namespace');
  const mke2fs = await findProgram('mke2fs', SYSTEM_DIRECTORIES);
  if (!mke2fs) throw lacks('ENOENT', `mke2fs; ${installHint('e2fsprogs')}`);
  return mke2fs;
}
