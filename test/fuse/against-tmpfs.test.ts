import { expect } from 'vitest';
import { Random } from '../support/random.mjs';
import { mountTest, Sandbox } from '../support/sandbox.js';
import { Syscalls } from '../support/syscalls.js';
import { TARGETS } from './targets.js';

const CALLS_PER_SEED = 6000;
const NAMES = ['a', 'b', 'c', 'd', '%ff%0a'];

/** tmpfs counts a page that was preallocated twice as data, which is allowed but not copied. So a run does either. */
function randomCall(random: Random, focus: 'preallocation' | 'seeks') {
  const name = () => random.pick(NAMES);
  const path = () => (random.oneIn(3) ? `${name()}/${name()}` : name());
  const file = () => random.below(4);
  const offset = () =>
    (random.oneIn(20) ? 2 ** 32 - 9000 : 0) + random.below(40) * 4096 + random.pick([0, 0, 1, 2000, 4095]);
  const length = () => random.pick([1, 100, 4096, 5000, 8192, 70_000, 300_000]);
  const attribute = () => `user.${random.pick(['x', 'y'])}`;
  const access = () =>
    random.pick([
      'O_RDWR|O_CREAT',
      'O_RDWR|O_CREAT',
      'O_RDWR',
      'O_RDONLY',
      'O_WRONLY|O_TRUNC',
      'O_WRONLY|O_CREAT',
      'O_RDWR|O_APPEND',
      'O_RDWR|O_CREAT|O_EXCL',
    ]);
  const weighted: [number, () => string][] = [
    [8, () => `open ${file()} ${path()} ${access()}`],
    [1, () => `close ${file()}`],
    [10, () => `pwrite ${file()} ${offset()} ${random.below(1e9)} ${length()}`],
    [10, () => `pread ${file()} ${offset()} ${length()}`],
    [5, () => `uncache ${file()}`],
    [3, () => `ftruncate ${file()} ${offset()}`],
    [1, () => `truncate ${path()} ${offset()}`],
    [4, () => `fallocate ${file()} ${focus === 'seeks' ? 3 : random.pick([0, 1, 3])} ${offset()} ${length()}`],
    [focus === 'seeks' ? 4 : 0, () => `${random.pick(['seekdata', 'seekhole'])} ${file()} ${offset()}`],
    [4, () => `fstat ${file()}`],
    [4, () => `stat ${path()}`],
    [2, () => `mkdir ${path()}`],
    [2, () => `rmdir ${path()}`],
    [4, () => `unlink ${path()}`],
    [4, () => `rename ${path()} ${path()} ${random.pick([0, 0, 1, 2])}`],
    [2, () => `link ${path()} ${path()}`],
    [1, () => `symlink ${name()} ${path()}`],
    [1, () => `readlink ${path()}`],
    [1, () => `chmod ${path()} 0${random.pick([700, 755, 1777, 2775])}`],
    [1, () => `setxattr ${path()} ${attribute()} ${random.below(1e9)} ${random.below(3)}`],
    [1, () => `getxattr ${path()} ${attribute()}`],
    [1, () => `removexattr ${path()} ${attribute()}`],
    [1, () => `open 5 ${random.pick(['.', name()])} O_DIRECTORY\nentries 5`],
  ];
  return random
    .pick(weighted.flatMap(([weight, make]) => Array(weight).fill(make)))()
    .split('\n');
}

mountTest.each([
  ['direct', 'seeks', 1],
  ['direct', 'preallocation', 2],
  ['direct with the writeback cache', 'seeks', 3],
  ['direct with the writeback cache', 'preallocation', 4],
] as const)('%s answers random system calls as tmpfs does, with %s (seed %i)', async (target, focus, seed) => {
  const sandbox = new Sandbox();
  const ours = new Syscalls(sandbox, await TARGETS[target].prepare(sandbox));
  const theirs = new Syscalls(sandbox, await TARGETS.tmpfs.prepare(sandbox));
  // Inode numbers and the clock differ. So do blocks while the kernel holds writes back.
  const ignored = ['ino', 'atime', 'mtime', 'ctime', ...(target === 'direct' ? [] : ['blocks'])];
  const comparable = (results) => Object.fromEntries(Object.entries(results).filter(([key]) => !ignored.includes(key)));
  const random = new Random(seed);
  let successes = 0;
  for (let index = 0; index < CALLS_PER_SEED; index++) {
    const calls = randomCall(random, focus);
    for (const call of calls) {
      const [actual, expected] = await Promise.all([ours.call(call), theirs.call(call)]);
      // The kernel itself answers a seek in a directory, and not alike for the two.
      if (call.startsWith('seek') && expected.error === 'EINVAL') continue;
      expect(comparable(actual), `call ${index}: ${call}`).toEqual(comparable(expected));
      if (!actual.error) successes++;
      // A failed open would leave most later calls with a bad descriptor.
      else if (calls.length === 1 && call.startsWith('open'))
        calls.push(`open ${call.split(' ')[1]} spare${random.below(3)} O_RDWR|O_CREAT`);
    }
  }
  expect(successes).toBeGreaterThan(CALLS_PER_SEED / 2);
  await ours.end();
  await sandbox.expectSound();
});
