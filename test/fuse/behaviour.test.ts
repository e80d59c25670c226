import { describe, expect } from 'vitest';
import { mountTest, rootTest, Sandbox } from '../support/sandbox.js';
import { nanoseconds, Syscalls } from '../support/syscalls.js';
import { ACLS } from './behaviour/acls.js';
import { CONTENTS } from './behaviour/contents.js';
import { NAMES } from './behaviour/names.js';
import { PERMISSIONS } from './behaviour/permissions.js';
import { TIMES } from './behaviour/times.js';
import { TARGETS } from './targets.js';

const CASES = [...CONTENTS, ...NAMES, ...TIMES, ...PERMISSIONS, ...ACLS];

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

  // Names of 8 bytes make the kernel's copy of a listing end on a page boundary now and then, where it loses its place.
  mountTest.each([
    ['creates a file', (name) => `mknod ${name.replace('file', 'made')}+ 0100644`],
    ['renames it', (name) => `rename ${name} ${name}+`],
    ['unlinks it and lists the rest', (name) => `unlink ${name}\nopen 1 . O_DIRECTORY\nentries 1\nentries 1`],
  ])('a scan that for each entry %s sees just the entries that were there', async (_, change) => {
    const sandbox = new Sandbox();
    const calls = new Syscalls(sandbox, await prepare(sandbox));
    const files = Array.from({ length: 300 }, (_, index) => `file${1000 + index}`);
    await calls.script(`${files.map((file) => `mknod ${file} 0100644`).join('\n')}\nopen 0 . O_DIRECTORY`);
    const seen = [];
    for (let names = 'start'; names && seen.length <= files.length; ) {
      ({ names } = await calls.call('entries 0 32'));
      if (!names.endsWith(':f')) continue;
      seen.push(names.slice(0, -2));
      await calls.script(change(seen.at(-1)));
    }
    expect(seen.sort()).toEqual(files);
  });

  if (lacks.includes('exact times')) return;
  mountTest('stamps files in order with those on a disk, both ways', async () => {
    const sandbox = new Sandbox();
    const calls = new Syscalls(sandbox, await prepare(sandbox));
    const disk = sandbox.path('on-disk');
    const changes = [
      (path, file) => `open ${file} ${path} O_WRONLY|O_CREAT|O_TRUNC\nwrite ${file} x`,
      (_, file) => `write ${file} x`,
      (path) => `utimens ${path} 0 UTIME_NOW 0 UTIME_NOW`,
      (path) => `unlink ${path}\nmknod ${path} 0100644`,
    ];
    const outOfOrder = [];
    for (let round = 0; round < 400; round++) {
      const change = changes[round % changes.length];
      const order = Math.floor(round / changes.length) % 2 ? [disk, 'here'] : ['here', disk];
      const lines = [
        ...order.flatMap((path) => change(path, Number(path === disk)).split('\n')),
        ...order.map((path) => `stat ${path}`),
      ];
      // Sent at once, so that the calls follow each other as closely as in a program.
      const results = await Promise.all(lines.map((line) => calls.call(line)));
      const [earlier, later] = results.slice(-2).map(({ mtime }) => nanoseconds(mtime));
      if (earlier > later) outOfOrder.push(lines.join('; '));
    }
    expect(outOfOrder).toEqual([]);
  });
});
