/**
 * A new mount namespace starts with a copy of every mount. Where mounts are private, an unmount leaves those copies,
 * and each keeps the filesystem alive. This finds them through /proc, and touches no mount.
 */
import { closeSync, openSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { orNothing, statusField } from './process-info.js';

const O_PATH = 0o10000000;

/** The first five fields of a line of `mountinfo`, as the kernel prints them. */
export interface MountLine {
  readonly id: string;
  readonly parentId: string;
  readonly deviceName: string;
  readonly root: string;
  readonly point: string;
}

export function mountinfoOf(pid: number | 'self'): string {
  return orNothing(() => readFileSync(`/proc/${pid}/mountinfo`, 'latin1')) ?? '';
}

export function parseMountLines(mountinfo: string): MountLine[] {
  return mountinfo.split('\n').flatMap((line) => {
    const [id, parentId, deviceName, root, point] = line.split(' ', 5);
    return line ? [{ id, parentId, deviceName, root, point }] : [];
  });
}

function isAlike(a: MountLine | undefined, b: MountLine | undefined): boolean {
  return a !== undefined && a.deviceName === b?.deviceName && a.root === b.root && a.point === b.point;
}

/** Each different mount table that the processes see. */
function mountTablesOf(pids: readonly number[]): MountLine[][] {
  const tables = new Map<string, string>();
  for (const pid of pids) {
    const view = orNothing(() => ['ns/mnt', 'root'].map((link) => readlinkSync(`/proc/${pid}/${link}`)).join());
    // A process that has just ended gives an empty table, and the next one with its view is asked.
    if (!view || !tables.get(view)) tables.set(view ?? String(pid), mountinfoOf(pid));
  }
  return [...new Set(tables.values())].map(parseMountLines);
}

function mountIdIn(fdinfoPath: string): string | undefined {
  return /^mnt_id:\t(\d+)$/m.exec(orNothing(() => readFileSync(fdinfoPath, 'latin1')) ?? '')?.[1];
}

function mountIdBehind(link: string): string | undefined {
  const descriptor = orNothing(() => openSync(link, O_PATH));
  if (descriptor === undefined) return undefined;
  const id = mountIdIn(`/proc/self/fdinfo/${descriptor}`);
  closeSync(descriptor);
  return id;
}

/** It goes by mount ids, since the paths of files in a lazily unmounted filesystem no longer say where they are. */
function isUser(pid: number, deviceName: string, mountIds: ReadonlySet<string | undefined>): boolean {
  const descriptors = orNothing(() => readdirSync(`/proc/${pid}/fdinfo`)) ?? [];
  if (descriptors.some((name) => mountIds.has(mountIdIn(`/proc/${pid}/fdinfo/${name}`)))) return true;
  if (['cwd', 'root'].some((link) => mountIds.has(mountIdBehind(`/proc/${pid}/${link}`)))) return true;
  const device = deviceName.replace(/\d+/g, (number) => Number(number).toString(16).padStart(2, '0'));
  const maps = orNothing(() => readFileSync(`/proc/${pid}/maps`, 'latin1')) ?? '';
  return maps.split('\n').some((line) => line.split(' ', 4)[3] === device);
}

/** A process of ours that hides its files, as one with file capabilities does, may be using any copy that it sees. */
function mayBeHiddenUser(pid: number, deviceName: string): boolean {
  const isOurs = statusField(pid, 'Uid')?.split('\t')[0] === String(process.getuid?.());
  return isOurs && !orNothing(() => readlinkSync(`/proc/${pid}/cwd`)) && mountinfoOf(pid).includes(` ${deviceName} `);
}

/**
 * Whether unused copies of `unmounted`, the mounts that one filesystem had in this namespace, are all that is left of
 * it. A mount at another place, or under another root directory as in a container, was made on purpose and is no copy.
 */
export function onlyUnusedCopiesRemain(unmounted: readonly MountLine[]): boolean {
  const { deviceName } = unmounted[0];
  const rootOf = (table: readonly MountLine[]): MountLine | undefined => table.findLast(({ point }) => point === '/');
  const ownTable = parseMountLines(mountinfoOf('self'));
  if (ownTable.some((mount) => mount.deviceName === deviceName)) return false;
  const pids = readdirSync('/proc').map(Number).filter(Boolean);
  const mountIds = new Set(unmounted.map(({ id }) => id));
  let hasCopy = false;
  for (const table of mountTablesOf(pids)) {
    for (const mount of table) {
      if (mount.deviceName !== deviceName) {
        // The kernel may have given the id of an unmounted mount to another.
        mountIds.delete(mount.id);
        continue;
      }
      const isCopy = isAlike(rootOf(table), rootOf(ownTable)) && unmounted.some((original) => isAlike(original, mount));
      if (!isCopy || table.some(({ parentId }) => parentId === mount.id)) return false;
      mountIds.add(mount.id);
      hasCopy = true;
    }
  }
  return hasCopy && !pids.some((pid) => isUser(pid, deviceName, mountIds) || mayBeHiddenUser(pid, deviceName));
}
