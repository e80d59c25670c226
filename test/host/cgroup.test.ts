import { mkdirSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { lowestMemoryLimit } from '../../src/host/cgroup.js';
import { cgroupTest, limitedGroup } from '../support/cgroup.js';
import { Sandbox } from '../support/sandbox.js';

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

cgroupTest('the default pool and the read-ahead follow the limit of a parent cgroup', async () => {
  const sandbox = new Sandbox();
  const script = 'echo $$ > "$1"; swapfs run -- sh -c "$2" 2>&1';
  const job = 'cat "/sys/class/bdi/$(mountpoint -d "$TMPDIR/..")/read_ahead_kb"';
  expect(await sandbox.sh(script, limitedGroup(sandbox, '400M'), job)).toMatch(/^256\n.*RAM pool \S+ of 100M/);
});
