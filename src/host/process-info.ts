/** What /proc says about a process. One that has gone, or is another user's, yields nothing. */
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';

/** This process's own id need not be its name in /proc, which may belong to another namespace. */
type Process = number | 'self';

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

/** Its supplementary groups. */
export function groupsOf(pid: Process): number[] {
  const status = orNothing(() => readFileSync(`/proc/${pid}/status`, 'latin1')) ?? '';
  return /^Groups:(.*)$/m.exec(status)?.[1].match(/\d+/g)?.map(Number) ?? [];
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
