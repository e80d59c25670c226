/**
 * Lets a daemon end after an unmount that did not propagate. The copies that other mount namespaces inherited, such as
 * those of `run --at` jobs, would keep it and its swap files in use. In a user namespace nobody can unmount them.
 */
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { addon } from '../host/addon.js';
import { spawnScript } from '../host/children.js';
import { mountAt } from '../host/mount-table.js';
import { type MountLine, mountinfoOf, parseMountLines } from '../host/namespace-copies.js';

/** Long enough for a daemon without copies to learn of its unmount from the kernel. */
const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 30_000;
const POLL_MS = 1000;
const SCAN_SCRIPT = `const [, module, unmounted] = process.argv;
  import(module).then((copies) => (process.exitCode = copies.onlyUnusedCopiesRemain(JSON.parse(unmounted)) ? 0 : 1))`;

const pause = (ms: number): Promise<void> => delay(ms, undefined, { ref: false });

/** Resolves, with every mount that the device has had in this namespace, once it has none. */
function whenUnmounted(deviceName: string): Promise<MountLine[]> {
  const seen = new Map<string, MountLine>();
  return new Promise((resolve) => {
    const check = (): void => {
      const lines = mountinfoOf('self').split('\n');
      const mounts = parseMountLines(lines.filter((line) => line.includes(` ${deviceName} `)).join('\n'));
      for (const mount of mounts) seen.set(JSON.stringify(mount), mount);
      if (mounts.length === 0 && seen.size > 0) resolve([...seen.values()]);
    };
    let isDue = false;
    const checkSoon = async (): Promise<void> => {
      if (isDue) return;
      isDue = true;
      await pause(FIRST_PAUSE_MS);
      isDue = false;
      check();
    };
    if (addon?.watchMountTable(checkSoon) !== 0) setInterval(check, POLL_MS).unref();
    check();
  });
}

/** A child does the scan, because /proc blocks on a process that waits for this daemon. */
async function scanInChild(unmounted: readonly MountLine[]): Promise<boolean> {
  const module = new URL('../host/namespace-copies.js', import.meta.url).href;
  const [status] = await once(spawnScript(SCAN_SCRIPT, [module, JSON.stringify(unmounted)], 'ignore'), 'exit');
  return status === 0;
}

/**
 * Call it once the filesystem is mounted. Resolves when it has been unmounted in this namespace, and only unused copies
 * are left. A bind mount, a container's mount and an open file all keep it from resolving.
 */
export async function whenOnlyStaleCopiesRemain(mountPoint: string): Promise<void> {
  const mount = mountAt(mountPoint);
  // An ordinary user cannot see which files the processes of others have open.
  if (!mount || (mount.options.includes('allow_other') && process.getuid?.() !== 0)) return new Promise(() => {});
  const unmounted = await whenUnmounted(mount.deviceName);
  for (let ms = FIRST_PAUSE_MS; !(await scanInChild(unmounted).catch(() => false)); ms *= 2)
    await pause(Math.min(ms, LONGEST_PAUSE_MS));
}
