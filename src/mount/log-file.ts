/** The log of a background daemon. It is deleted at the unmount if it is empty. */
import { closeSync, openSync, readdirSync, rmSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { pathForMount } from './default-swap.js';

export function removeIfEmpty(logPath: string | undefined): void {
  if (logPath && statSync(logPath, { throwIfNoEntry: false })?.size === 0) rmSync(logPath, { force: true });
}

/** Removes the empty logs that killed daemons of this mount point left. */
export function removeEmptyLogs(mountPoint: string): void {
  const stem = pathForMount(mountPoint, '');
  for (const name of readdirSync(dirname(stem))) {
    if (name.startsWith(basename(stem)) && name.endsWith('.log')) removeIfEmpty(join(dirname(stem), name));
  }
}

export function createLog(mountPoint: string): string {
  removeEmptyLogs(mountPoint);
  const path = pathForMount(mountPoint, `${Date.now()}.log`);
  closeSync(openSync(path, 'a', 0o600));
  return path;
}
