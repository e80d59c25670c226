import { readdirSync } from 'node:fs';
import { expect } from 'vitest';
import { inProject, mountTest, rootTest, Sandbox } from './support/sandbox.js';
import { asUser, leftovers, NOBODY } from './support/users.js';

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

/** Puts swapfs, and nothing that is not named, on the PATH of a job. */
const onPath = (programs) =>
  `mkdir bin; ln -s $(command -v ${programs}) "$SWAPFS_NODE" bin; ln -s "$SWAPFS_CLI" bin/swapfs`;

rootTest('examples/ci-job.sh gives an ordinary user an empty /tmp, and passes on the status', async () => {
  const sandbox = new Sandbox();
  const script = `${onPath('sh ls stat fusermount3')}
    PATH=$PWD/bin ../project/examples/ci-job.sh sh -c 'ls -A /tmp; stat -fc %T /tmp; exit 3'`;
  expect(await asUser(sandbox, NOBODY, script)).toEqual({
    status: 3,
    stdout: expect.stringMatching(/^fuse(blk)?\n$/),
    stderr: expect.stringContaining('of 512M'),
  });
  expect(await leftovers(sandbox)).toBe('');
});

rootTest.each(['fusermount3', 'unshare'])('examples/slurm-job.sh swaps without root, through %s', async (program) => {
  const sandbox = new Sandbox();
  const script = `${onPath(`sort ${program}`)}; seq -w 800000 -1 1 > in
    PATH=$PWD/bin SLURM_MEM_PER_NODE=4 ../project/examples/slurm-job.sh sort -S 1M -o out in; seq -w 800000 | cmp - out`;
  expect(await asUser(sandbox, NOBODY, script)).toMatchObject({
    status: 0,
    stderr: expect.stringMatching(/RAM pool 1M of 1M, swap [1-9]/),
  });
  expect(await leftovers(sandbox)).toBe('');
});
