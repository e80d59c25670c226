import { describe, expect } from 'vitest';
import { mountTest, rootTest, Sandbox } from '../support/sandbox.js';
import { Syscalls } from '../support/syscalls.js';
import { CASES } from './behaviour-cases.js';
import { TARGETS } from './targets.js';

describe.each(Object.keys(TARGETS))('%s', (name) => {
  const { prepare, lacks } = TARGETS[name];

  for (const { name: behaviour, needs = [], script } of CASES) {
    if (needs.some((need) => lacks.includes(need))) continue;
    (needs.includes('root') ? rootTest : mountTest)(behaviour, async () => {
      const sandbox = new Sandbox();
      const calls = new Syscalls(sandbox, await prepare(sandbox));
      await calls.script(script);
      await calls.end();
      if (name !== 'tmpfs') await sandbox.expectSound();
    });
  }

  mountTest('lists each untouched entry once while the directory changes', async () => {
    const sandbox = new Sandbox();
    const calls = new Syscalls(sandbox, await prepare(sandbox));
    const kept = Array.from({ length: 300 }, (_, index) => `kept${index}:f`);
    for (let index = 0; index < 300; index++)
      await calls.script(`mknod kept${index} 0100644\nmknod gone${index} 0100644`);
    await calls.script('open 0 . O_DIRECTORY');
    const seen = [];
    for (let round = 0, names = 'start'; names; round++) {
      ({ names } = await calls.call('entries 0 256'));
      seen.push(...names.split(','));
      if (round >= 50) continue;
      await calls.script(`unlink gone${round}\nunlink gone${299 - round}\nmknod new${round} 0100644`);
    }
    expect(seen.filter((entry) => entry.startsWith('kept')).sort()).toEqual(kept.sort());
  });
});
