import { readFileSync } from 'node:fs';
import { totalmem } from 'node:os';
import { parsePages } from '../base/size.js';
import { lowestMemoryLimit } from './cgroup.js';
import { mountTable } from './mount-table.js';
import { orNothing } from './process-info.js';

const PERCENTAGE = /^(\d+(?:\.\d+)?)\s*%$/;

/** The lowest memory limit of this process's cgroup and its ancestors. Nothing unless it is below physical memory. */
export function cgroupMemoryLimitBytes(): number | undefined {
  const membership = orNothing(() => readFileSync('/proc/self/cgroup', 'utf8')) ?? '';
  // Not `process.constrainedMemory()`, which in newer versions also follows `ulimit -d` and `ulimit -v`.
  const limit = lowestMemoryLimit(membership, orNothing(mountTable) ?? []);
  return limit < totalmem() ? limit : undefined;
}

/** Physical memory, or the cgroup limit if there is one. */
export function usableMemoryBytes(): number {
  return cgroupMemoryLimitBytes() ?? totalmem();
}

/** As `parsePages`, but also takes a percentage of the usable memory. */
export function parsePagesOrShare(size: string | number): number {
  const match = PERCENTAGE.exec(String(size).trim());
  return match ? parsePages(Math.floor((usableMemoryBytes() * Number(match[1])) / 100)) : parsePages(size);
}
