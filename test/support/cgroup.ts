import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { mountTable } from '../../src/host/mount-table.js';
import { rootTest } from './sandbox.js';

/** This process's cgroup, if its children can have a memory limit. */
function ownGroup() {
  const membership = readFileSync('/proc/self/cgroup', 'utf8');
  const directoryIn = (mount, pattern) => join(mount.point, relative(mount.root, pattern.exec(membership)[1]));
  const version1 = mountTable().find(({ type, options }) => type === 'cgroup' && options.includes('memory'));
  if (version1) return { directory: directoryIn(version1, /[:,]memory(?:,[^:]*)?:(.*)/), version: 1 };
  const version2 = mountTable().find(({ type }) => type === 'cgroup2');
  if (!version2) return undefined;
  // On version 2, only the root can both hold processes and give a controller to its children.
  // `make kernel-check` runs the tests there.
  const directory = directoryIn(version2, /^0::(.*)/m);
  const control = join(directory, 'cgroup.subtree_control');
  return existsSync(control) && /\bmemory\b/.test(readFileSync(control, 'utf8'))
    ? { directory, version: 2 }
    : undefined;
}

const own = ownGroup();
let groupCount = 0;

export const cgroupTest = rootTest.runIf(own);

/** Makes a cgroup whose parent has the limit, and returns its `cgroup.procs`. Both end with the sandbox. */
export function limitedGroup(sandbox, limit) {
  const parent = join(own.directory, `swapfs-test-${process.pid}-${groupCount++}`);
  for (const directory of [parent, join(parent, 'child')]) {
    mkdirSync(directory);
    sandbox.onEnd(() => rmdirSync(directory));
  }
  if (own.version === 2) writeFileSync(join(parent, 'cgroup.subtree_control'), '+memory');
  writeFileSync(join(parent, own.version === 2 ? 'memory.max' : 'memory.limit_in_bytes'), limit);
  return join(parent, 'child/cgroup.procs');
}
