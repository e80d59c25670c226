import { mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { lowestMemoryLimit } from '../../src/host/cgroup.js';
import { mountTable } from '../../src/host/mount-table.js';
import { rootTest, Sandbox } from '../support/sandbox.js';

test('version 2 takes the lowest limit on the way up, also where only a subtree is mounted', () => {
  const sandbox = new Sandbox();
  mkdirSync(sandbox.path('job/step'), { recursive: true });
  const limit = (group, root = '/') =>
    lowestMemoryLimit(`0::${group}\n`, [{ type: 'cgroup2', options: [], root, point: sandbox.directory }]);
  writeFileSync(sandbox.path('job/step/memory.max'), 'max\n');
  expect(limit('/job/step')).toBe(Number.POSITIVE_INFINITY);
  writeFileSync(sandbox.path('job/memory.max'), '5000\n');
  expect([limit('/job/step'), limit('/pod/job/step', '/pod')]).toEqual([5000, 5000]);
  writeFileSync(sandbox.path('memory.high'), '3000\n');
  expect([limit('/job/step'), limit('/elsewhere', '/pod')]).toEqual([3000, Number.POSITIVE_INFINITY]);
});

const version1 = mountTable().find(({ type, options }) => type === 'cgroup' && options.includes('memory'));

// On version 2, a cgroup that holds the test cannot give the memory controller to children.
rootTest.runIf(version1)('the default pool and the read-ahead follow the limit of a parent cgroup', async () => {
  const sandbox = new Sandbox();
  const own = /:memory:(.*)/.exec(readFileSync('/proc/self/cgroup', 'utf8'))[1];
  const parent = join(version1.point, own.slice(version1.root.length), `swapfs-test-${process.pid}`);
  for (const directory of [parent, join(parent, 'child')]) {
    mkdirSync(directory);
    sandbox.onEnd(() => rmdirSync(directory));
  }
  writeFileSync(join(parent, 'memory.limit_in_bytes'), '400M');
  const script = 'echo $$ > "$1/child/cgroup.procs"; swapfs run -- sh -c "$2" 2>&1';
  const job = 'cat "/sys/class/bdi/$(mountpoint -d "$TMPDIR/..")/read_ahead_kb"';
  expect(await sandbox.sh(script, parent, job)).toMatch(/^256\n.*RAM pool \S+ of 100M/);
});
