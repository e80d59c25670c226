import { readFileSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { PAGE } from '../support/memory.js';
import { DRIVERS, inProject, mountTest, rootTest, Sandbox } from '../support/sandbox.js';
import { Syscalls } from '../support/syscalls.js';

const MAKE_DATA = 'head -c 160K /dev/urandom > source; cp source mnt/x; echo drop > mnt/.swap/ctl';

/** The pages of mnt/x that give EIO. All others must match the source. */
async function unreadablePages(sandbox) {
  const [ours, original] = [new Syscalls(sandbox, 'mnt'), new Syscalls(sandbox, '.')];
  await ours.script('open 0 x O_RDONLY\nuncache 0');
  await original.script('open 0 source O_RDONLY');
  const failed = [];
  for (let page = 0; page < 40; page++) {
    const read = `pread 0 ${page * PAGE} ${PAGE}`;
    const result = await ours.call(read);
    if (result.error === 'EIO') failed.push(page);
    else expect(result).toEqual(await original.call(read));
  }
  await ours.end();
  return failed;
}

describe.each(DRIVERS)('%s', (driver) => {
  async function mounted(flags, sandbox = new Sandbox()) {
    Object.assign(sandbox.env, {
      SWAPFS_NODE_OPTIONS: `--import=${inProject('test/support/faults.mjs')}`,
      FAULT_SWITCH: sandbox.path('switch'),
    });
    await sandbox.mount(`--driver ${driver} ${flags}`);
    delete sandbox.env.SWAPFS_NODE_OPTIONS;
    return sandbox;
  }
  const states = async (sandbox) => (await sandbox.status()).swapFiles.map(({ state }) => state);

  mountTest.each(['', '--encrypt'])(
    'damaged, stale and misplaced slots give EIO alone, until overwritten (%j)',
    async (flag) => {
      const sandbox = await mounted(`--memory 0 --swap a:1M ${flag}`);
      await sandbox.sh(`${MAKE_DATA}
      put() { dd bs=4096 count=1 conv=notrunc status=none "$@"; }
      cp a old; put if=/dev/urandom of=source seek=20; put if=source of=mnt/x skip=20 seek=20
      put if=old of=a skip=20 seek=20
      put if=old of=a skip=1 seek=30
      printf 'scratched' | dd of=a bs=1 seek=$((5 * 4096 + 77)) conv=notrunc status=none`);
      expect(await unreadablePages(sandbox)).toEqual([5, 20, 30]);
      const { counters, log } = await sandbox.status();
      expect(counters.integrityErrors).toBeGreaterThanOrEqual(3);
      expect(readFileSync(log, 'utf8')).toContain(`slot 20 in ${sandbox.path('a')} is damaged`);
      const check = await sandbox.swapfs('check', '--data', 'mnt');
      expect([check.status, check.stdout.match(/\/x page \d+/g)]).toEqual([
        1,
        ['/x page 5', '/x page 20', '/x page 30'],
      ]);
      await new Syscalls(sandbox, 'mnt').script(`open 0 x O_WRONLY\npwrite 0 ${5 * PAGE + 1} part => EIO`);

      await sandbox.sh('dd if=source of=mnt/x bs=4096 skip=5 seek=5 count=1 conv=notrunc; swapfs swapon mnt b:1M');
      expect((await sandbox.swapfs('swapoff', 'mnt', 'a')).stderr).toContain('2 pages could not be read');
      expect(await unreadablePages(sandbox)).toEqual([20, 30]);
      expect((await sandbox.swapfs('check', '--data', 'mnt')).stdout).toContain(
        'page 30 (offset 122880), lost in a swapoff',
      );
      await sandbox.sh('dd if=source of=mnt/x bs=4096 conv=notrunc');
      expect(await unreadablePages(sandbox)).toEqual([]);
      await sandbox.expectSound();
    },
  );

  rootTest('when a disk fills up, others take over, then writers get ENOSPC, and room brings it back', async () => {
    const sandbox = new Sandbox();
    await sandbox.sh('mkdir disk; mount -t tmpfs -o size=4M small disk; head -c 3M /dev/zero > disk/ballast');
    await mounted('--memory 256K --swap disk/a:64M:pri=1 --swap b:1M', sandbox);
    const overflow = await sandbox.bash('head -c 4M /dev/urandom > source; dd if=source of=mnt/x bs=64K');
    expect(overflow.stderr).toContain('No space left on device');
    const { swapFiles, memory } = await sandbox.status();
    expect([swapFiles[0].state, swapFiles[1].usedSlots, memory.dirtyPages]).toEqual(['full', 256, 64]);
    const size = Number(await sandbox.sh('stat -c %s mnt/x'));
    expect(size).toBeGreaterThan(2 << 20);
    await sandbox.sh('dd if=mnt/x iflag=nocache count=0; cmp -n "$1" source mnt/x', size);
    await sandbox.sh(
      'rm disk/ballast; dd if=source of=mnt/x bs=64K conv=notrunc; echo drop > mnt/.swap/ctl; cmp source mnt/x',
    );
    expect(await states(sandbox)).toEqual(['active', 'active']);
    await sandbox.expectSound();
  });

  mountTest.each(['--swap good:1M', ''])(
    'after write errors, dirty pages go elsewhere or stay in RAM (%j)',
    async (other) => {
      const sandbox = await mounted(`--memory 160K --swap faulty:1M:pri=1 ${other}`);
      await sandbox.sh('echo write-error > switch; head -c 160K /dev/urandom > source; cp source mnt/x');
      const { swapFiles, swap, memory, counters } = await sandbox.status();
      expect([swapFiles[0].state, swapFiles[0].usedSlots, counters.ioErrors]).toEqual(['failed', 0, 1]);
      expect([swap.usedSlots, memory.dirtyPages]).toEqual(other ? [40, 0] : [0, 40]);
      expect(await unreadablePages(sandbox)).toEqual([]);
      expect(await sandbox.sh('swapfs status mnt; swapfs swapoff mnt faulty')).toContain('failed: a write failed');
    },
  );

  mountTest.each(['read-error', 'early-end'])('%s fails the file, and the mount goes on', async (fault) => {
    const sandbox = await mounted('--memory 0 --swap faulty:1M:pri=1 --swap good:1M');
    await sandbox.sh(`${MAKE_DATA}; echo "$1" > switch`, fault);
    expect(await unreadablePages(sandbox)).toHaveLength(40);
    await sandbox.sh('cp source mnt/y; echo drop > mnt/.swap/ctl; cmp source mnt/y; rm switch');
    expect((await sandbox.status()).swapFiles.map((file) => `${file.state} ${file.usedSlots}`)).toEqual([
      'failed 40',
      'active 40',
    ]);
    expect(await unreadablePages(sandbox)).toEqual([]);
  });

  mountTest('reads that return only a part are continued', async () => {
    const sandbox = await mounted('--memory 0 --swap faulty:1M');
    await sandbox.sh(`${MAKE_DATA}; echo short-reads > switch`);
    expect([await unreadablePages(sandbox), await states(sandbox)]).toEqual([[], ['active']]);
  });

  mountTest.each([
    ['truncate -s 152K a', [38, 39], 'it was truncated'],
    ['rm a', [], 'it was deleted'],
  ])('after %j the file is failed and gets no new pages', async (script, lost, failure) => {
    const sandbox = await mounted('--memory 0 --swap a:1M:pri=1 --swap b:1M');
    await sandbox.sh(`${MAKE_DATA}; ${script}`);
    expect((await sandbox.status()).swapFiles[0]).toMatchObject({ state: 'failed', failure });
    await sandbox.sh('cp source mnt/y');
    expect((await sandbox.status()).swapFiles.map(({ usedSlots }) => usedSlots)).toEqual([40, 40]);
    expect(await unreadablePages(sandbox)).toEqual(lost);
  });

  mountTest('a bug gives EIO for its request, and a line in the log that status names', async () => {
    const sandbox = await mounted('--swap a:1M');
    await new Syscalls(sandbox, 'mnt').script('stat planted-bug => EIO\nmkdir next');
    const log = /^Log +(.*)$/m.exec(await sandbox.sh('swapfs status mnt'))[1];
    expect(readFileSync(log, 'utf8')).toMatch(/internal error.*the planted bug/);
  });

  mountTest('a cold read does not hold up resident pages', async () => {
    const sandbox = await mounted('--swap faulty:1M');
    await sandbox.sh(`${MAKE_DATA}; cp source mnt/resident; echo cold > switch`);
    const cold = sandbox.start('cmp', 'source', 'mnt/x');
    await expect.poll(() => sandbox.sh('cat "/proc/$1/stat"', cold.child.pid)).toMatch(/\) [DS] /);
    await sandbox.sh('dd if=mnt/resident iflag=direct bs=4K status=none | cmp - source');
    expect(cold.child.exitCode).toBe(null);
    await sandbox.sh('rm switch');
    expect(await cold.ended).toBe(0);
  });

  mountTest('Ctrl-C cancels a swapoff, and the file stays in use', async () => {
    const sandbox = await mounted('--memory 0 --swap faulty:1M:pri=1 --swap b:1M');
    await sandbox.sh(`${MAKE_DATA}; echo cold > switch`);
    // script gives it a terminal, on which the progress bar shows.
    const { child, output, ended } = sandbox.start(
      'script',
      '-qec',
      'exec "$SWAPFS_NODE" "$SWAPFS_CLI" swapoff mnt faulty',
      '/dev/null',
    );
    await expect.poll(() => output.stdout).toMatch(/swapoff ░+ 0% +0 of 160K/);
    expect(await states(sandbox)).toEqual(['draining', 'active']);
    child.stdin.write('\x03');
    expect([await ended, output.stdout]).toEqual([1, expect.stringContaining('cancelled')]);
    await sandbox.sh('rm switch');
    expect([await states(sandbox), await unreadablePages(sandbox)]).toEqual([['active', 'active'], []]);
  });

  if (driver !== 'direct') return;
  mountTest('a signal interrupts a write to ctl', async () => {
    const sandbox = await mounted('--memory 0 --swap faulty:1M:pri=1 --swap b:1M');
    await sandbox.sh(`${MAKE_DATA}; echo cold > switch`);
    const { child, ended } = sandbox.start('bash', '-c', 'echo "swapoff $PWD/faulty" > mnt/.swap/ctl');
    await expect.poll(() => states(sandbox)).toEqual(['draining', 'active']);
    child.kill('SIGKILL');
    await ended;
    expect([await states(sandbox), await sandbox.report('ctl')]).toEqual([
      ['active', 'active'],
      expect.stringContaining('EINTR'),
    ]);
    await sandbox.sh('rm switch');
  });
});
