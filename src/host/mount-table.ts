import { readFileSync } from 'node:fs';
import { textOf, unescapeName } from '../base/escape.js';

export const FILESYSTEM_TYPE = 'fuse.swapfs';

export interface MountEntry {
  readonly point: string;
  /** What is mounted there: `/`, unless it is a bind mount of a part. */
  readonly root: string;
  readonly type: string;
  /** `major:minor` */
  readonly deviceName: string;
  /** As in `st_dev`. */
  readonly device: bigint;
}

function parseLine(line: string): MountEntry {
  const fields = line.split(' ');
  const [major, minor] = fields[2].split(':').map(BigInt);
  return {
    point: textOf(unescapeName(fields[4])),
    root: textOf(unescapeName(fields[3])),
    type: fields[fields.indexOf('-', 6) + 1],
    deviceName: fields[2],
    device: ((major & 0xfffn) << 8n) | ((major & ~0xfffn) << 32n) | (minor & 0xffn) | ((minor & ~0xffn) << 12n),
  };
}

/** Reading the table touches no mount, so it cannot hang on a dead one. */
export function mountTable(): MountEntry[] {
  return readFileSync('/proc/self/mountinfo', 'latin1').split('\n').filter(Boolean).map(parseLine);
}

/** The topmost mount at a real path. */
export function mountAt(point: string): MountEntry | undefined {
  return mountTable().findLast((entry) => entry.point === point);
}
