import { readFileSync } from 'node:fs';
import { textOf, unescapeName } from '../base/escape.js';
import { type ImageOwner, imageOwnerOf } from './ext4-image.js';
import { isWithin } from './real-path.js';

export const FILESYSTEM_TYPE = 'fuse.swapfs';
const LOOP_MAJOR = '7:';

export interface MountEntry {
  readonly point: string;
  /** The directory of the filesystem that is mounted: `/`, unless this is a bind mount of a subdirectory. */
  readonly root: string;
  readonly type: string;
  /** The mount's options, such as `noexec`, followed by the filesystem's. */
  readonly options: readonly string[];
  /** `major:minor` */
  readonly deviceName: string;
  /** As in `st_dev`. */
  readonly device: bigint;
}

function parseLine(line: string): MountEntry {
  const fields = line.split(' ');
  const [major, minor] = fields[2].split(':').map(BigInt);
  const separator = fields.indexOf('-', 6);
  return {
    point: textOf(unescapeName(fields[4])),
    root: textOf(unescapeName(fields[3])),
    type: fields[separator + 1],
    options: `${fields[5]},${fields[separator + 3]}`.split(','),
    deviceName: fields[2],
    device: ((major & 0xfffn) << 8n) | ((major & ~0xfffn) << 32n) | (minor & 0xffn) | ((minor & ~0xffn) << 12n),
  };
}

/** The daemon of a mount that was made with `--fs ext4`. Nothing for any other mount. */
export function ext4OwnerOf(entry: MountEntry | undefined): ImageOwner | undefined {
  return entry?.type === 'ext4' && entry.deviceName.startsWith(LOOP_MAJOR) ? imageOwnerOf(entry.deviceName) : undefined;
}

/** Whether it is a swapfs mount of either kind. The mount is not touched. */
export function isSwapfs(entry: MountEntry | undefined): boolean {
  return entry?.type === FILESYSTEM_TYPE || ext4OwnerOf(entry) !== undefined;
}

/** Every place where a swapfs mount, or a part of one, is mounted. */
export function swapfsMountPoints(): string[] {
  return mountTable().flatMap((entry) => (isSwapfs(entry) ? [entry.point] : []));
}

/** Reading the table touches no mount, so it cannot hang on a dead one. */
export function mountTable(): MountEntry[] {
  return readFileSync('/proc/self/mountinfo', 'latin1').split('\n').filter(Boolean).map(parseLine);
}

/** The topmost mount at a real path. */
export function mountAt(point: string): MountEntry | undefined {
  return mountTable().findLast((entry) => entry.point === point);
}

/** The mount that holds a real path. A mount hides the earlier ones at and below its place. */
export function mountAround(path: string, table: readonly MountEntry[] = mountTable()): MountEntry | undefined {
  return table.findLast(({ point }) => isWithin(path, point));
}
