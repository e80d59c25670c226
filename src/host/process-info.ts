/** Reads /proc. For a process that has gone, or is another user's, the functions return undefined or an empty list. */
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';

/** `self` is needed because /proc may belong to another PID namespace, where this process has another pid. */
type Process = number | 'self';

const CAP_SYS_ADMIN = 1n << 21n;

export function orNothing<Result>(read: () => Result): Result | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

export interface ProcessStat {
  readonly state: string;
  readonly group: string;
  /** The process group that has its terminal. */
  readonly foregroundGroup: string;
  readonly startTime: string;
}

export function statOf(pid: Process): ProcessStat | undefined {
  const line = orNothing(() => readFileSync(`/proc/${pid}/stat`, 'latin1'));
  // The fields are counted from the end of the program's name, which may hold anything.
  const fields = line?.slice(line.lastIndexOf(')') + 2).split(' ');
  return fields && { state: fields[0], group: fields[2], foregroundGroup: fields[5], startTime: fields[19] };
}

/** One line of its `status` file. */
export function statusField(pid: Process, name: string): string | undefined {
  const status = orNothing(() => readFileSync(`/proc/${pid}/status`, 'utf8')) ?? '';
  return new RegExp(`^${name}:\\t(.*)$`, 'm').exec(status)?.[1];
}

/** Its supplementary groups. */
export function groupsOf(pid: Process): number[] {
  return statusField(pid, 'Groups')?.match(/\d+/g)?.map(Number) ?? [];
}

/** Whether this process has CAP_SYS_ADMIN now (`CapEff`), or could ever get it (`CapBnd`). */
export function hasSysAdmin(set: 'CapEff' | 'CapBnd'): boolean {
  return (BigInt(`0x${statusField('self', set) ?? 0}`) & CAP_SYS_ADMIN) !== 0n;
}

/** This process's `ulimit -f`, or infinity. */
export function fileSizeLimitBytes(): number {
  const limits = orNothing(() => readFileSync('/proc/self/limits', 'latin1')) ?? '';
  return Number(/^Max file size +(\d+)/m.exec(limits)?.[1] ?? Number.POSITIVE_INFINITY);
}

export function targetOf(pid: Process, descriptor: number): string | undefined {
  return orNothing(() => readlinkSync(`/proc/${pid}/fd/${descriptor}`));
}

/** Each open descriptor with what it leads to. */
export function descriptorsOf(pid: Process): Map<number, string> {
  const targets = new Map<number, string>();
  for (const name of orNothing(() => readdirSync(`/proc/${pid}/fd`)) ?? []) {
    const target = targetOf(pid, Number(name));
    if (target !== undefined) targets.set(Number(name), target);
  }
  return targets;
}

export function fuseDescriptorsOf(pid: Process): number[] {
  return [...descriptorsOf(pid)].filter(([, target]) => target === '/dev/fuse').map(([descriptor]) => descriptor);
}
