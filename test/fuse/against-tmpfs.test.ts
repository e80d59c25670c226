import { expect } from 'vitest';
import { aclWord } from '../support/acl.js';
import { Random } from '../support/random.mjs';
import { mountTest, rootTest, Sandbox } from '../support/sandbox.js';
import { Syscalls } from '../support/syscalls.js';
import { ACCESS, DEFAULT } from './behaviour/case.js';
import { TARGETS } from './targets.js';

const CALLS_PER_SEED = 6000;
const NAMES = ['a', 'b', 'c', 'd', '%ff%0a'];

type Choices = [weight: number, make: () => string][];

function pickCall(random: Random, choices: Choices) {
  return random
    .pick(choices.flatMap(([weight, make]) => Array(weight).fill(make)))()
    .split('\n');
}

/** tmpfs counts a page that was preallocated twice as data, which is allowed but not copied. So a run does either. */
function randomDataCall(random: Random, focus: 'preallocation' | 'seeks', writing: string) {
  const name = () => random.pick(NAMES);
  const path = () => (random.oneIn(3) ? `${name()}/${name()}` : name());
  const file = () => random.below(4);
  const offset = () =>
    (random.oneIn(20) ? 2 ** 32 - 9000 : 0) + random.below(40) * 4096 + random.pick([0, 0, 1, 2000, 4095]);
  const length = () => random.pick([1, 100, 4096, 5000, 8192, 70_000, 300_000]);
  const attribute = () => `user.${random.pick(['x', 'y'])}`;
  const access = () =>
    random.pick([
      `${writing}|O_CREAT`,
      `${writing}|O_CREAT`,
      writing,
      'O_RDONLY',
      'O_WRONLY|O_TRUNC',
      'O_WRONLY|O_CREAT',
      `${writing}|O_APPEND`,
      `${writing}|O_CREAT|O_EXCL`,
    ]);
  return pickCall(random, [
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
    [4, () => `rename ${path()} ${path()} ${random.pick([0, 0, 1, 2, 4])}`],
    [2, () => `link ${path()} ${path()}`],
    [1, () => `symlink ${name()} ${path()}`],
    [1, () => `readlink ${path()}`],
    [1, () => `chmod ${path()} 0${random.pick([700, 755, 1777, 2775])}`],
    [1, () => `setxattr ${path()} ${attribute()} ${random.below(1e9)} ${random.below(3)}`],
    [1, () => `getxattr ${path()} ${attribute()}`],
    [1, () => `removexattr ${path()} ${attribute()}`],
    [1, () => `open 5 ${random.pick(['.', name()])} O_DIRECTORY\nentries 5`],
  ]);
}

/** Calls by several users, on files whose owners, modes and ACLs keep changing. */
function randomPermissionCall(random: Random) {
  const name = () => random.pick(NAMES.slice(0, 3));
  const path = () => (random.oneIn(2) ? `${name()}/${name()}` : name());
  const id = () => random.pick([0, 1000, 1001]);
  const bits = () => random.pick([7, 7, 7, 6, 5, random.below(8)]);
  const mode = () => `0${random.pick([0, 0, 0, 1, 2, 2, 4, 6])}${bits()}${bits()}${bits()}`;
  const aclName = () => random.pick([ACCESS, DEFAULT]);
  const acl = () => {
    const [user, group, mask] = random.oneIn(4)
      ? ['', '', '']
      : [`u:${id()}:${bits()},`, `g:${id()}:${bits()},`, `m::${bits()},`];
    return aclWord(`u::${bits()},${user}g::${bits()},${group}${mask}o::${bits()}`);
  };
  const inspected =
    (call) =>
    (at = path()) =>
      `${call(at)}\nstat ${at}\ngetxattr ${at} ${aclName()}`;
  return pickCall(random, [
    [3, () => `user ${id()} ${id()} ${random.pick(['', id()])}`],
    [1, () => `umask 0${random.pick([0, 22, 77])}`],
    [4, inspected((at) => `mkdir ${at} ${mode()}`)],
    [3, inspected((at) => `open 0 ${at} O_RDWR|O_CREAT ${mode()}`)],
    [2, inspected((at) => `open 0 ${at} ${random.pick(['O_WRONLY', 'O_RDWR', 'O_WRONLY|O_TRUNC'])}`)],
    [1, () => `open 0 ${name()} O_RDWR|O_TMPFILE ${mode()}\nfstat 0`],
    [2, () => `${random.pick(['write 0 x', 'ftruncate 0 5', 'fallocate 0 0 0 9'])}\nfstat 0`],
    [3, inspected((at) => `chmod ${at} ${mode()}`)],
    [2, inspected((at) => `chown ${at} ${random.pick([-1, id()])} ${random.pick([-1, id()])}`)],
    [5, inspected((at) => `setxattr ${at} ${aclName()} ${acl()}`)],
    [1, inspected((at) => `removexattr ${at} ${aclName()}`)],
    [6, () => `access ${path()} ${1 + random.below(7)}`],
    [2, inspected((at) => `rename ${at} ${path()} ${random.pick([0, 2, 4])}`)],
    [1, () => `link ${path()} ${path()}`],
    [4, () => `unlink ${path()}`],
    [2, () => `rmdir ${path()}`],
  ]);
}

/** Makes the same calls on both filesystems, expects the same answers, and returns how many succeeded. */
async function compare(target, rounds, nextCalls, afterFailure = (_calls) => {}, hasExactHoles = false) {
  const sandbox = new Sandbox();
  const ours = new Syscalls(sandbox, await TARGETS[target].prepare(sandbox));
  const theirs = new Syscalls(sandbox, await TARGETS.tmpfs.prepare(sandbox));
  await Promise.all([ours.script('chmod . 0777'), theirs.script('chmod . 0777')]);
  // Inode numbers and the clock differ. So do blocks while the kernel may hold dirty pages.
  const ignored = ['ino', 'atime', 'mtime', 'ctime', ...(hasExactHoles ? [] : ['blocks'])];
  const comparable = (results) => Object.fromEntries(Object.entries(results).filter(([key]) => !ignored.includes(key)));
  const history = [];
  let successes = 0;
  for (let round = 0; round < rounds; round++) {
    const calls = nextCalls();
    for (const call of calls) {
      const [actual, expected] = await Promise.all([ours.call(call), theirs.call(call)]);
      history.push(`${call} => ${expected.error ?? expected.mode ?? ''}`);
      // The kernel itself answers a seek in a directory, and not alike for the two.
      if (call.startsWith('seek') && expected.error === 'EINVAL') continue;
      expect(comparable(actual), `round ${round}, after\n${history.slice(-12).join('\n')}`).toEqual(
        comparable(expected),
      );
      if (actual.error) afterFailure(calls);
      else successes++;
    }
  }
  await ours.end();
  await sandbox.expectSound();
  return successes;
}

// Holes are exact only where the kernel can hold no dirty page.
mountTest.each([
  ['direct', 'seeks', 'O_WRONLY', 1],
  ['direct', 'preallocation', 'O_WRONLY', 2],
  ['direct', 'preallocation', 'O_RDWR', 3],
  ['direct with the writeback cache', 'preallocation', 'O_RDWR', 4],
] as const)(
  '%s answers random system calls as tmpfs does, with %s and %s (seed %i)',
  async (target, focus, writing, seed) => {
    const random = new Random(seed);
    // A failed open would leave most later calls with a bad descriptor.
    const reopen = (calls) => {
      if (calls.length === 1 && calls[0].startsWith('open'))
        calls.push(`open ${calls[0].split(' ')[1]} spare${random.below(3)} ${writing}|O_CREAT`);
    };
    const successes = await compare(
      target,
      CALLS_PER_SEED,
      () => randomDataCall(random, focus, writing),
      reopen,
      writing === 'O_WRONLY',
    );
    expect(successes).toBeGreaterThan(CALLS_PER_SEED / 2);
  },
);

rootTest.each([
  ['direct', 5],
  ['direct with the writeback cache', 6],
])('%s gives random users the permissions that tmpfs does (seed %i)', async (target, seed) => {
  const random = new Random(seed);
  expect(await compare(target, CALLS_PER_SEED / 2, () => randomPermissionCall(random))).toBeGreaterThan(
    CALLS_PER_SEED / 4,
  );
});
