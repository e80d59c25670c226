/**
 * Whether a process has the daemon's root directory. Everything is read from files of /proc that enter no filesystem,
 * so the serving thread cannot come to wait for its own mount. A `stat` of `/proc/PID/root` could, and would also take
 * a container's read-only bind of the host's root for the root itself.
 */
import { readdirSync, readFileSync } from 'node:fs';
import { readdir, readlink } from 'node:fs/promises';
import { mountAround, mountAt, mountTable } from '../host/mount-table.js';
import { orNothing, statusField } from '../host/process-info.js';

/**
 * The ids of the mounts that a process sees at `/` and at `/proc`. An id names one mount of one namespace, and the
 * table gives paths from the process's own root, so only processes with the same root agree. `/proc` is there for a
 * daemon whose root is no mount point.
 */
function landmarksOf(pid: number | 'self'): string {
  const table = orNothing(() => readFileSync(`/proc/${pid}/mountinfo`, 'latin1')) ?? '';
  const rows = table.split('\n').map((line) => line.split(' ', 5));
  return rows.flatMap(([id, , , , point]) => (point === '/' || point === '/proc' ? [`${id}${point}`] : [])).join();
}

/**
 * A kernel thread has the host's root but writes on behalf of others: for a loop device, or before Linux 5.12 for
 * io_uring. It is recognised by having no memory. Its flags in `stat` would tell too, but reading that file blocks
 * during an `exec`.
 */
function isKernelThread(pid: number): boolean {
  return statusField(pid, 'VmSize') === undefined;
}

/** False too for a process that has gone. `pid` is its name in /proc. */
export function hasOurRoot(pid: number): boolean {
  const landmarks = landmarksOf(pid);
  return landmarks !== '' && landmarks === landmarksOf('self') && !isKernelThread(pid);
}

/** Requests carry pids of the daemon's PID namespace. In the /proc of another namespace they name other processes. */
export function isProcOurs(): boolean {
  return statusField('self', 'NSpid')?.includes('\t') !== true && statusField('self', 'Pid') === String(process.pid);
}

/**
 * Reading these links can wait for the process's `exec`, which may be closing a file of this very mount. So they are
 * read off the serving thread, and one at a time, which leaves the other threads to the disk.
 */
async function hasOpen(pid: number, isTheFile: (path: string) => boolean): Promise<boolean> {
  for (const descriptor of await readdir(`/proc/${pid}/fd`).catch(() => [])) {
    if (isTheFile(await readlink(`/proc/${pid}/fd/${descriptor}`).catch(() => ''))) return true;
  }
  return false;
}

/** The processes that are seen to have `.swap/NAME` of the mount open. */
export async function holdersOf(mountPoint: string, name: string): Promise<number[]> {
  const table = mountTable();
  const device = mountAt(mountPoint)?.device;
  const isTheFile = (path: string): boolean =>
    path.endsWith(`/.swap/${name}`) && device !== undefined && mountAround(path, table)?.device === device;
  const holders: number[] = [];
  for (const pid of readdirSync('/proc').map(Number).filter(Number.isInteger)) {
    if (await hasOpen(pid, isTheFile)) holders.push(pid);
  }
  return holders;
}
