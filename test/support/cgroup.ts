import { mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { mountTable } from '../../src/host/mount-table.js';
import { rootTest } from './sandbox.js';

const version1 = mountTable().find(({ type, options }) => type === 'cgroup' && options.includes('memory'));

// On version 2, a cgroup that holds the test cannot give the memory controller to children.
export const cgroupTest = rootTest.runIf(version1);

/** Makes a cgroup whose parent has the limit, and returns its `cgroup.procs`. Both end with the sandbox. */
export function limitedGroup(sandbox, limit) {
  const own = /:memory:(.*)/.exec(readFileSync('/proc/self/cgroup', 'utf8'))[1];
  const parent = join(version1.point, own.slice(version1.root.length), `swapfs-test-${process.pid}`);
  for (const directory of [parent, join(parent, 'child')]) {
    mkdirSync(directory);
    sandbox.onEnd(() => rmdirSync(directory));
  }
  writeFileSync(join(parent, 'memory.limit_in_bytes'), limit);
  return join(parent, 'child/cgroup.procs');
}
