import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import type { MountEntry } from './mount-table.js';
import { descriptorsOf, orNothing, statusField } from './process-info.js';
import { isWithin } from './real-path.js';

type MountPlace = Pick<MountEntry, 'point' | 'deviceName'>;

export interface MountUser {
  readonly pid: number;
  readonly name: string;
}

function hasMapping(pid: number, { deviceName }: MountPlace): boolean {
  const device = deviceName
    .split(':')
    .map((part) => Number(part).toString(16).padStart(2, '0'))
    .join(':');
  const maps = orNothing(() => readFileSync(`/proc/${pid}/maps`, 'latin1')) ?? '';
  return new RegExp(`^\\S+ \\S+ \\S+ ${device} `, 'm').test(maps);
}

function uses(pid: number, mount: MountPlace): boolean {
  const directories = ['cwd', 'root'].map((link) => orNothing(() => readlinkSync(`/proc/${pid}/${link}`)) ?? '');
  const paths = [...directories, ...descriptorsOf(pid).values()];
  return paths.some((path) => isWithin(path, mount.point)) || hasMapping(pid, mount);
}

/** The processes, of those that we may inspect, with a file or a directory in the mount. The mount is not touched. */
export function scanUsersOf(mount: MountPlace): MountUser[] {
  return readdirSync('/proc')
    .map(Number)
    .filter((pid) => pid > 0 && uses(pid, mount))
    .map((pid) => ({ pid, name: statusField(pid, 'Name') ?? '?' }));
}
