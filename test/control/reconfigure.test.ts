import { describe, expect } from 'vitest';
import { call } from '../../src/mount/client.js';
import { DRIVERS, mountTest, Sandbox } from '../support/sandbox.js';

const MIB = 256;

async function budgetsOf(sandbox) {
  const { capacity, memory, files } = await sandbox.status();
  return [capacity.totalPages / MIB, memory.limitPages / MIB, files.limit];
}

describe.each(DRIVERS)('%s', (driver) => {
  mountTest('ctl size grows a mount, and refuses a size below what is reserved', async () => {
    const sandbox = new Sandbox();
    await sandbox.mount(`--driver ${driver} --memory 1M --size 2M`);
    await sandbox.ctl('size 8Mi');
    expect(await sandbox.report('ctl')).toMatch(/^ok: size: the capacity is 8M\n/);
    await sandbox.sh('head -c 6M /dev/urandom > source; cp source mnt/x');
    for (const size of ['5M', '0'])
      expect((await sandbox.bash('echo size $1 > mnt/.swap/ctl', size)).stderr).toContain('Invalid');
    expect(await budgetsOf(sandbox)).toMatchObject({ 0: 8 });
    await sandbox.sh('echo size 6M > mnt/.swap/ctl; cmp source mnt/x; ! echo > mnt/y');
    expect((await sandbox.status()).counters.noSpaceErrors).toBeGreaterThan(0);
    expect(await sandbox.sh('swapfs status mnt')).toMatch(/\nRefused +\d+ requests? for lack of room/);
  });
});

mountTest('ctl trim gives disk blocks back at once', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--memory 0 --swap a:8M');
  await sandbox.sh('head -c 4M /dev/urandom > mnt/x');
  expect((await sandbox.status()).swap.diskBytes).toBeGreaterThanOrEqual(4 << 20);
  const blocks = Number(
    await sandbox.sh('rm mnt/x; cat mnt/.swap/stats > /dev/null; echo trim > mnt/.swap/ctl; stat -c %b a'),
  );
  expect(blocks * 512).toBeLessThan(64 << 10);
  expect((await sandbox.status()).swap.diskBytes).toBe(blocks * 512);
});

mountTest('a remount makes all of its changes or none', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--memory 4M --size 6M --swap a:2M --max-files 100');
  await sandbox.sh('head -c 5M /dev/urandom > source; cp source mnt/x; touch mnt/y');
  const change = (changes) => call(sandbox.path('mnt'), 'reconfigure', changes);
  for (const [changes, code] of [
    [{ sizePages: 4 * MIB, poolPages: 8 * MIB, maxFiles: 50 }, 'EINVAL'],
    [{ sizePages: 5 * MIB, poolPages: MIB, maxFiles: 50 }, 'ENOSPC'],
    [{ sizePages: 9 * MIB, poolPages: 8 * MIB, maxFiles: 2 }, 'EINVAL'],
    [{ sizePages: -1 }, 'EINVAL'],
    [{ poolPages: null }, 'EINVAL'],
  ]) {
    await expect(change(changes)).rejects.toMatchObject({ code });
    expect(await budgetsOf(sandbox)).toEqual([6, 4, 100]);
  }
  expect(await change({ sizePages: 9 * MIB, poolPages: 8 * MIB, maxFiles: 200 })).toEqual({ warnings: [] });
  expect(await budgetsOf(sandbox)).toEqual([9, 8, 200]);
  expect((await change({ sizePages: 20 * MIB })).warnings).toEqual([expect.stringContaining('only 10M')]);
  await sandbox.sh('cmp source mnt/x');
  await sandbox.expectSound();
});

mountTest('when a remount shrinks the pool, the default swap file makes up the size', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--memory 4M --size 4M --max-files 100');
  await sandbox.sh('head -c 4M /dev/urandom > source; cp source mnt/x');
  await call(sandbox.path('mnt'), 'reconfigure', { poolPages: MIB });
  expect(await budgetsOf(sandbox)).toEqual([4, 1, 100]);
  await sandbox.sh('cmp source mnt/x');
});
