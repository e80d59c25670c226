import { readdirSync } from 'node:fs';
import { expect } from 'vitest';
import { inProject, mountTest, Sandbox } from './support/sandbox.js';

mountTest.each([
  ['demo.sh', /0 +99\n.*101 +200\n.*202 +301\n[\s\S]*240 read back[\s\S]*came back intact/],
  ['reservation.sh', /10 +10 +\/second[\s\S]*Refused[\s\S]*1099511627776 .* 2 +0 +\/sparse/],
  ['slot-reclaim.sh', /slots_reclaimed 11\n[\s\S]*87 slots freed/],
  ['store-less.sh', /2080 pages in (\d{2,3}) slots[\s\S]*4160 pages in \1 slots[\s\S]*\nchanged\n[\s\S]*\n\d\ta\n/],
  ['mount.mjs', /^slots in use: 2048\npages moved: 2048\nintact: true\n$/],
  ['swap-system.mjs', /^block 17 is one of 32; resident: 1 MiB\nafter a resize: 4 MiB reserved\n$/],
])('examples/%s runs and cleans up', async (name, output) => {
  const sandbox = new Sandbox();
  sandbox.env.TMPDIR = sandbox.directory;
  expect(
    await sandbox.sh('"$1" "$2"', name.endsWith('.sh') ? 'bash' : process.execPath, inProject(`examples/${name}`)),
  ).toMatch(output);
  expect(readdirSync(sandbox.directory).filter((entry) => !/^swapfs-\d+$/.test(entry))).toEqual([]);
});
