// The table of test/fuse/behaviour.test.ts, on one mount for each target. Under emulation, a mount for each case
// would take hours.
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { ACLS } from '../fuse/behaviour/acls.js';
import { CONTENTS } from '../fuse/behaviour/contents.js';
import { NAMES } from '../fuse/behaviour/names.js';
import { PERMISSIONS } from '../fuse/behaviour/permissions.js';
import { TIMES } from '../fuse/behaviour/times.js';
import { TARGETS } from '../fuse/targets.js';
import { rootTest, Sandbox } from '../support/sandbox.js';
import { Syscalls } from '../support/syscalls.js';

rootTest.each(Object.keys(TARGETS))('the behaviour table holds on %s', async (target) => {
  const { prepare, lacks } = TARGETS[target];
  const sandbox = new Sandbox();
  // Cases expect their directory to be just below the mount's root.
  const root = (await sandbox.sh('stat -c %m "$1"', await prepare(sandbox))).trimEnd();
  const failures = [];
  const cases = [CONTENTS, NAMES, TIMES, PERMISSIONS, ACLS].flat();
  for (const [index, { name, needs = [], script }] of cases.entries()) {
    if (needs.some((need) => lacks.includes(need))) continue;
    const directory = join(root, String(index));
    mkdirSync(directory);
    const calls = new Syscalls(sandbox, directory);
    await calls.script(script).catch((error) => failures.push(`${name}: ${error.message}`));
    await calls.end();
  }
  expect(failures).toEqual([]);
  if (target !== 'tmpfs') await sandbox.expectSound();
});
