/**
 * System calls that wait for a mount's daemon. A thread that waits for a stuck daemon cannot be called back, and
 * keeps its process from exiting. So each call is made by a child process, which is left behind if it takes too long.
 */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { type Addon, addon } from './addon.js';
import { cStrings } from './addon-calls/mount.js';
import { endOf, systemError } from './children.js';
import { noDebuggerFlag } from './debugger.js';
import { statusField } from './process-info.js';
import { inTime } from './time-limit.js';

const CALLS = { statfs: 0, unmount: 1, remount: 2 } as const;
const MNT_DETACH = 2;
const UMOUNT_NOFOLLOW = 8;
const POLL_MS = 20;
const STATFS_SCRIPT = 'try { fs.statfsSync(process.argv[1]) } catch (error) { process.exitCode = -error.errno }';

/** The addon, if the kernel lets this process mount by itself: as root, or in a user namespace. */
export function mountingAddon(): Addon | undefined {
  return addon?.mayMount() ? addon : undefined;
}

function requireSuccess(status: number): void {
  if (status !== 0) throw systemError(status > 0 ? status : constants.errno.EINTR);
}

async function callInChild(
  calls: Addon,
  name: keyof typeof CALLS,
  path: string,
  flags: number,
  limitMs?: number,
): Promise<void> {
  const pid = calls.startMountCall(CALLS[name], cStrings(path), flags, Number(statusField('self', 'FDSize') ?? 1024));
  if (pid < 0) throw systemError(-pid);
  requireSuccess(await inTime(path, endOf(calls, pid, POLL_MS), () => process.kill(pid, 'SIGKILL'), limitMs));
}

/** The exit status of a program that touches a mount, or -1 if a signal ended it. */
export async function statusInTime(mountPoint: string, child: ChildProcess, limitMs?: number): Promise<number> {
  const giveUp = (): void => {
    child.kill('SIGKILL');
    child.stderr?.destroy();
    child.unref();
  };
  const [status] = await inTime(mountPoint, once(child, 'close'), giveUp, limitMs);
  return status ?? -1;
}

/** Unlike `stat`, this always reaches the daemon. */
export async function statfsInChild(mountPoint: string, limitMs?: number): Promise<void> {
  if (addon) return callInChild(addon, 'statfs', mountPoint, 0, limitMs);
  const args = [noDebuggerFlag(), '-e', STATFS_SCRIPT, mountPoint];
  const child = spawn(process.execPath, args, { cwd: '/', stdio: 'ignore', env: { ...process.env, NODE_OPTIONS: '' } });
  requireSuccess(await statusInTime(mountPoint, child, limitMs));
}

export function unmountInChild(calls: Addon, mountPoint: string, lazy: boolean): Promise<void> {
  return callInChild(calls, 'unmount', mountPoint, UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0));
}

export function remountInChild(calls: Addon, mountPoint: string, flagBits: number): Promise<void> {
  return callInChild(calls, 'remount', mountPoint, flagBits);
}
