/**
 * System calls that wait for a mount's daemon. A thread that waits for a stuck daemon cannot be interrupted, and keeps
 * its process from exiting. So each call is made by a child process, which is abandoned if it takes too long.
 */
import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { type Addon, addon } from './addon.js';
import { cStrings } from './addon-calls/mount.js';
import { descriptorLimit, endOf, requireSuccess, spawnScript, systemError } from './children.js';
import type { MountEntry } from './mount-table.js';
import type { MountUser } from './mount-users.js';
import { inTime } from './time-limit.js';

const CALLS = { statfs: 0, unmount: 1, remount: 2 } as const;
const MNT_DETACH = 2;
const UMOUNT_NOFOLLOW = 8;
const POLL_MS = 20;
const STATFS_SCRIPT = 'try { fs.statfsSync(process.argv[1]) } catch (error) { process.exitCode = -error.errno }';
const USERS_SCRIPT = `const [, module, point, deviceName] = process.argv;
  import(module).then(({ scanUsersOf }) => fs.writeFileSync(3, JSON.stringify(scanUsersOf({ point, deviceName }))))`;

/** The addon, if the kernel lets this process mount by itself: as root, or in a user namespace. */
export function mountingAddon(): Addon | undefined {
  return addon?.mayMount() ? addon : undefined;
}

async function callInChild(
  calls: Addon,
  name: keyof typeof CALLS,
  path: string,
  flags: number,
  limitMs?: number,
): Promise<void> {
  const pid = calls.startMountCall(CALLS[name], cStrings(path), flags, descriptorLimit());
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
  const child = spawnScript(STATFS_SCRIPT, [mountPoint], 'ignore');
  requireSuccess(await statusInTime(mountPoint, child, limitMs));
}

/** The processes that use a mount, or undefined after a time-out: /proc blocks on a process that is stuck in `exec`. */
export async function usersInChild({ point, deviceName }: MountEntry): Promise<MountUser[] | undefined> {
  const module = new URL('../host/mount-users.js', import.meta.url).href;
  const child = spawnScript(USERS_SCRIPT, [module, point, deviceName], 'pipe');
  const output = child.stdio[3] as Readable;
  const chunks: Buffer[] = [];
  output.on('data', (chunk: Buffer) => chunks.push(chunk));
  const status = await statusInTime(point, child).catch(() => undefined);
  output.destroy();
  return status === 0 ? (JSON.parse(Buffer.concat(chunks).toString()) as MountUser[]) : undefined;
}

export function unmountInChild(calls: Addon, mountPoint: string, lazy: boolean): Promise<void> {
  return callInChild(calls, 'unmount', mountPoint, UMOUNT_NOFOLLOW | (lazy ? MNT_DETACH : 0));
}

export function remountInChild(calls: Addon, mountPoint: string, flagBits: number): Promise<void> {
  return callInChild(calls, 'remount', mountPoint, flagBits);
}
