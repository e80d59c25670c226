import { readFileSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { DRIVERS, inProject, isRunning, mountTest, Sandbox } from '../support/sandbox.js';
import { Syscalls } from '../support/syscalls.js';

const COHERENCE = inProject('test/build/coherence');
const MIB = 1 << 20;

async function mounted(flags) {
  const sandbox = new Sandbox();
  const { pid } = await sandbox.mount(flags);
  return { sandbox, pid };
}

describe.each(['direct', 'direct --writeback-cache', 'fuse-native'])('%s', (driver) => {
  mountTest('keeps pinned pages in the file, and shows AIO writes and mapped stores', async () => {
    const { sandbox } = await mounted(`--driver ${driver} --memory 4M --swap a:512M`);
    const scenarios = ['pinned-seek', 'pinned-utimens', 'pinned-open', 'pinned-drop'];
    if (driver !== 'fuse-native') scenarios.push('aio-read', 'aio-size', 'sparse');
    for (const scenario of scenarios)
      expect(await sandbox.sh('"$1" "$2" "mnt/$2" mnt/.swap/ctl', COHERENCE, scenario), scenario).toBe('0\n');
    await sandbox.expectSound();
  });
});

describe('with the write-back cache', () => {
  mountTest.each([
    [16, 5000, 1, ''],
    [256, MIB, 1, ''],
    [64, MIB, 3, '--overcommit'],
  ])(
    '%iM, blocks of %i, %i writers %s: write fails near full, and nothing is lost',
    async (size, block, writers, flag) => {
      const { sandbox } = await mounted(`--writeback-cache --memory 4M --swap a:300M --size ${size}M ${flag}`);
      const runs = Array.from({ length: writers }, (_, n) =>
        sandbox.sh('"$1" fill "mnt/$2" "$3"', COHERENCE, n, block),
      );
      const accepted = (await Promise.all(runs)).reduce((sum, text) => sum + Number(text), 0);
      expect(accepted).toBeGreaterThan((size - 4) * MIB);
      await new Syscalls(sandbox, 'mnt').script('open 0 late O_WRONLY|O_CREAT\npwrite 0 0 x 1 => ENOSPC\nclose 0');
      await sandbox.sh('rm mnt/[0-9]; head -c 3M /dev/zero > mnt/again');
      await sandbox.expectSound();
    },
  );

  mountTest.each([MIB, 5000])('writes of %i into the holes of an O_RDWR file are not lost either', async (block) => {
    const { sandbox } = await mounted('--writeback-cache --overcommit --memory 4M --swap a:64M --size 16M');
    expect(Number(await sandbox.sh('"$1" fill-holes mnt/f "$2"', COHERENCE, block))).toBeGreaterThan(12 * MIB);
    await sandbox.expectSound();
  });

  mountTest('a new link does not let a write through unasked', async () => {
    const { sandbox } = await mounted('--writeback-cache --memory 4M --swap a:64M --size 16M');
    expect(Number(await sandbox.sh('"$1" fill-linked mnt/f mnt/g', COHERENCE))).toBeGreaterThan(12 * MIB);
  });

  mountTest.each(['', '--overcommit'])('a mount that writes have filled can be overwritten %s', async (flag) => {
    const { sandbox } = await mounted(`--writeback-cache --memory 4M --swap a:64M --size 16M ${flag}`);
    await sandbox.sh('head -c 5M /dev/zero > mnt/old; head -c 5M /dev/urandom > new');
    // An appended file must not use up the room that overwriting needs.
    const { stderr } = await sandbox.bash('dd if=/dev/zero of=mnt/old bs=1M oflag=append conv=notrunc');
    expect(stderr).toMatch(/error writing .*No space left/);
    await sandbox.sh('for bs in 1M 50000; do dd if=new of=mnt/old bs=$bs conv=notrunc,fsync; done');
    await sandbox.sh('dd if=mnt/old iflag=direct bs=1M count=5 | cmp - new');
    await sandbox.expectSound();
  });

  mountTest('a copy far past the end leaves room for the writes that were accepted', async () => {
    const { sandbox } = await mounted('--writeback-cache --memory 4M --swap a:300M');
    expect(await sandbox.sh('"$1" copy-far mnt/f mnt/beside', COHERENCE)).toBe('0\n');
  });

  mountTest.each([16, 200])('a copy that fills %iM leaves room for the writes that were accepted', async (size) => {
    const { sandbox } = await mounted(`--writeback-cache --memory 4M --swap a:300M --size ${size}M`);
    expect(await sandbox.sh('"$1" copy-beside mnt/f mnt/beside', COHERENCE)).toBe('0\n');
    await sandbox.expectSound();
  });
});

mountTest.each(['', '--writeback-cache'])('a seek skips the holes between scattered reads %s', async (flag) => {
  const { sandbox } = await mounted(`--driver direct --overcommit --memory 4M --swap a:256M ${flag}`);
  expect(await sandbox.sh('"$1" scattered mnt/f', COHERENCE)).toBe('0\n');
});

describe.each(DRIVERS)('%s', (driver) => {
  mountTest('control files can be copied, and refusals are logged', async () => {
    const { sandbox } = await mounted(`--driver ${driver} --memory 64K --no-swap`);
    for (const name of ['swaps', 'ctl']) {
      const expected = await sandbox.report(name);
      await sandbox.sh(`"$SWAPFS_NODE" -e 'fs.copyFileSync(process.argv[1], "copy")' "mnt/.swap/$1"`, name);
      expect(await sandbox.sh('cat copy; rm -f copy; cp "mnt/.swap/$1" copy; cat copy; rm -f copy', name)).toBe(
        expected.repeat(2),
      );
      expect(await sandbox.sh('"$1" sendfile "mnt/.swap/$2"', COHERENCE, name)).toBe(expected);
    }
    await sandbox.sh('! truncate -s 1M mnt/big');
    expect(readFileSync((await sandbox.status()).log, 'utf8')).toMatch(/no room for 1(\.0)?M in \/?big/);
  });
});

mountTest('a copy replaces what the kernel had cached of the target, and takes mapped stores along', async () => {
  const { sandbox } = await mounted('--driver direct --memory 1M --swap a:128M');
  const calls = new Syscalls(sandbox, 'mnt');
  await sandbox.sh('head -c 20000001 /dev/urandom > mnt/from; head -c 21M /dev/zero > mnt/to; cat mnt/to > /dev/null');
  await calls.script('open 0 from O_RDWR\nmapdirty 0 8190 mapped');
  await sandbox.sh(
    'cat mnt/from 1<> mnt/to; cmp -n 20000001 mnt/from mnt/to; cp mnt/from mnt/new; cmp mnt/from mnt/new',
  );
  await calls.script('open 1 new O_RDONLY\npread 1 8190 6 => data=mapped');
  await calls.end();
  await sandbox.expectSound();
});

mountTest.each([
  ['daemon', 1],
  ["daemon's process group", -1],
])('killing the %s during an invalidation ends the connection', async (_, sign) => {
  const { sandbox, pid } = await mounted('--writeback-cache --memory 4M --swap a:2G');
  // Each drop makes the kernel write back what has been written since the last.
  const clients = [
    sandbox.start('sh', '-c', 'while dd if=/dev/zero of=mnt/f bs=1M count=64 conv=notrunc; do :; done'),
    sandbox.start('sh', '-c', 'while echo drop > mnt/.swap/ctl; do :; done'),
  ];
  const isInvalidating = () =>
    sandbox.sh('grep -l "^State:.D" /proc/"$1"/task/*/status | grep -v "task/$1/" || true', pid);
  await expect.poll(isInvalidating, { timeout: 30_000, interval: 1 }).not.toBe('');
  // Stop the serving thread at a moment when another is waiting for it.
  for (process.kill(pid, 'SIGSTOP'); !(await isInvalidating()); process.kill(pid, 'SIGSTOP')) {
    process.kill(pid, 'SIGCONT');
    await new Promise((resolve) => setTimeout(resolve, 7));
  }
  process.kill(sign * pid, 'SIGKILL');
  await Promise.all(clients.map(({ ended }) => ended));
  await expect.poll(() => isRunning(pid)).toBe(false);
  expect((await sandbox.bash('timeout 5 stat -f mnt')).stderr).toMatch(/not connected/);
});
