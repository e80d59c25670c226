/**
 * Whether a process has the daemon's root directory. Everything is read from files of /proc that enter no filesystem,
 * so the serving thread cannot come to wait for its own mount. A `stat` of `/proc/PID/root` could, and would also take
 * a container's read-only bind of the host's root for the root itself.
 */
import { readdirSync, readFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { mountAround, mountAt, mountTable } from '../host/mount-table.js';
import { descriptorsOf, orNothing, statusField } from '../host/process-info.js';

const PF_KTHREAD = 0x200000;
/** The place of the flags in a `stat` file, counted from the end of the program's name. */
const FLAGS_FIELD = 6;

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

/** It has the host's root, and writes for others: for a loop device, or before Linux 5.12 for io_uring. */
function isKernelThread(pid: number): boolean {
  const line = orNothing(() => readFileSync(`/proc/${pid}/stat`, 'latin1')) ?? '';
  return (Number(line.slice(line.lastIndexOf(')') + 2).split(' ')[FLAGS_FIELD]) & PF_KTHREAD) !== 0;
}

/** False too for a process that has gone. `pid` is its name in /proc. */
export function hasOurRoot(pid: number): boolean {
  const landmarks = landmarksOf(pid);
  return landmarks !== '' && landmarks === landmarksOf('self') && !isKernelThread(pid);
}

/** Requests number their callers in the daemon's namespace. In another's /proc the same number is someone else. */
export function isProcOurs(): boolean {
  return statusField('self', 'NSpid')?.includes('\t') !== true && statusField('self', 'Pid') === String(process.pid);
}

/** The processes that are seen to have `.swap/NAME` of the mount open. */
export async function holdersOf(mountPoint: string, name: string): Promise<number[]> {
  const table = mountTable();
  const device = mountAt(mountPoint)?.device;
  const isTheFile = (path: string): boolean =>
    path.endsWith(`/.swap/${name}`) && device !== undefined && mountAround(path, table)?.device === device;
  const holders: number[] = [];
  for (const pid of readdirSync('/proc').map(Number).filter(Number.isInteger)) {
    if ([...descriptorsOf(pid).values()].some(isTheFile)) holders.push(pid);
    await nextTurn();
  }
  return holders;
}
