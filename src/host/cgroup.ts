/** The memory limit that cgroups put on a process. The limit of every ancestor counts too. */
import { readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import type { MountEntry } from './mount-table.js';
import { orNothing } from './process-info.js';
import { isWithin } from './real-path.js';

const NO_LIMIT = Number.POSITIVE_INFINITY;

function readLimit(directory: string, name: string, pattern: RegExp): number {
  const text = orNothing(() => readFileSync(join(directory, name), 'latin1')) ?? '';
  return Number(pattern.exec(text)?.[1] ?? NO_LIMIT);
}

/** Version 1 reports the lowest limit of all ancestors, even of those outside a container's view. */
function limitOfVersion1(directory: string): number {
  return readLimit(directory, 'memory.stat', /^hierarchical_memory_limit (\d+)$/m);
}

/** Above `memory.high` a process is slowed until it all but stops, so that is a limit too. */
function limitOfVersion2(directory: string, top: string): number {
  const own = ['memory.max', 'memory.high'].map((name) => readLimit(directory, name, /^(\d+)$/m));
  return Math.min(...own, directory === top ? NO_LIMIT : limitOfVersion2(dirname(directory), top));
}

/** In bytes, or infinity. `membership` is the text of `/proc/PID/cgroup`. */
export function lowestMemoryLimit(membership: string, mounts: readonly MountEntry[]): number {
  const limits = [];
  for (const [, controllers, group] of membership.matchAll(/^\d+:([^:]*):(.*)$/gm)) {
    for (const { type, options, root, point } of mounts) {
      if (!isWithin(group, root)) continue;
      const directory = join(point, relative(root, group));
      if (type === 'cgroup2' && controllers === '') limits.push(limitOfVersion2(directory, point));
      if (type === 'cgroup' && options.includes('memory') && controllers.split(',').includes('memory'))
        limits.push(limitOfVersion1(directory));
    }
  }
  return Math.min(...limits);
}
