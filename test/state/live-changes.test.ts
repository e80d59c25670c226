import { existsSync, readFileSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { DRIVERS, mountTest, rootTest, Sandbox } from '../support/sandbox.js';

const ranges = async (sandbox) => (await sandbox.table('swaps')).map(({ First, Last }) => `${First}-${Last}`);

describe.each(DRIVERS)('%s', (driver) => {
  mountTest('swap files come and go, df follows, and addresses are used again', async () => {
    const sandbox = new Sandbox();
    await sandbox.mount(`--driver ${driver} --memory 64K --no-swap`);
    await sandbox.sh('swapfs swapon mnt a:400K; swapfs swapon mnt b:400K:pri=5');
    await sandbox.ctl(`swapon ${sandbox.path('c')}:400K`);
    expect(await sandbox.sh('stat -f -c %b mnt; head -c 200K /dev/urandom > source; cp source mnt/x')).toBe('316\n');
    expect((await sandbox.table('swaps')).map(({ Used, Priority }) => [Used, Priority])).toEqual([
      [0, 0],
      [200, 5],
      [0, 0],
    ]);
    await sandbox.ctl(`swapoff ${sandbox.path('b')}`);
    expect([await ranges(sandbox), existsSync(sandbox.path('b'))]).toEqual([['0-99', '202-301'], false]);
    await sandbox.sh('swapfs swapon mnt d:40K; echo drop > mnt/.swap/ctl; cmp source mnt/x');
    expect(await ranges(sandbox)).toEqual(['0-99', '101-110', '202-301']);
    await sandbox.expectSound();
  });

  mountTest('a swapoff that would not fit is refused up front; with a larger pool it goes to RAM', async () => {
    const sandbox = new Sandbox();
    await sandbox.mount(`--driver ${driver} --memory 64K --swap a:400K`);
    await sandbox.sh('head -c 200K /dev/urandom > source; cp source mnt/x');
    const before = await sandbox.report('extents');
    expect(await sandbox.swapfs('swapoff', 'mnt', 'a')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('by 136K (34 pages)'),
    });
    expect(await sandbox.report('extents')).toBe(before);
    await sandbox.sh(
      'echo memory 200K > mnt/.swap/ctl; swapfs swapoff mnt a; dd if=mnt/x iflag=nocache count=0; cmp source mnt/x',
    );
    expect((await sandbox.status()).memory).toEqual({
      limitPages: 50,
      residentPages: 50,
      dirtyPages: 50,
      reservedPages: 50,
    });
    expect((await sandbox.bash('echo memory 196K > mnt/.swap/ctl')).stderr).toContain('No space left');
    await sandbox.expectSound();
  });

  mountTest('a swap path that leads into the mount is refused without a hang', async () => {
    const sandbox = new Sandbox();
    await sandbox.mount(`--driver ${driver} --no-swap`);
    await sandbox.sh('ln -s mnt door; ln -s mnt/new dangling; truncate -s 1M mnt/zeros');
    for (const spec of ['mnt/s:1M', 'door/s:1M', 'dangling:1M', 'door/zeros', 'door/.swap/ctl']) {
      expect((await sandbox.swapfs('swapon', 'mnt', spec)).stderr).toContain('inside the mount');
    }
    expect((await sandbox.bash('echo "swapon $PWD/door/s:1M" > mnt/.swap/ctl')).stderr).toContain('Invalid argument');
  });

  mountTest('swapping on and off and resizing the pool under fio --verify loses nothing', async () => {
    const sandbox = new Sandbox();
    await sandbox.mount(`--driver ${driver} --memory 2M --swap s0:64M`);
    const job =
      '--name=v --directory=mnt --size=8M --numjobs=3 --rw=randwrite --bsrange=1k-256k --verify=crc32c --verify_fatal=1';
    const cycle = `swapfs swapon mnt "s$(($1 + 1)):64M"; swapfs swapoff mnt "s$1"; echo "memory $(($1 % 3))M" > mnt/.swap/ctl`;
    const fio = sandbox.start('bash', '-ec', `until [ -e stop ]; do fio ${job} --loops=3 --randseed=$RANDOM; done`);
    for (let round = 0; round < 10; round++) await sandbox.sh(cycle, round);
    await sandbox.sh('touch stop');
    expect(await fio.ended, fio.output.stderr).toBe(0);
    expect((await sandbox.status()).swap.usedSlots).toBeGreaterThan(1000);
    await sandbox.expectSound();
  });
});

mountTest('shrinking the pool gives its memory back', async () => {
  const sandbox = new Sandbox();
  const { pid } = await sandbox.mount('--memory 200M --swap a:256M --page-out pressure');
  const residentMib = () => Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))[1]) / 1024;
  await sandbox.sh('head -c 180M /dev/urandom > source; cp source mnt/x');
  const before = residentMib();
  await sandbox.ctl('memory 10M');
  expect(residentMib() / before).toBeLessThan(0.5);
  await sandbox.sh('dd if=mnt/x iflag=nocache count=0; cmp source mnt/x');
  await sandbox.expectSound();
});

rootTest('a block device needs --force, is held exclusively, and is wiped on release', async () => {
  const sandbox = new Sandbox();
  const device = (await sandbox.sh('truncate -s 4M image; losetup -f --show image')).trim();
  sandbox.onEnd(() => sandbox.run('losetup', '-d', device));
  await sandbox.mount('--memory 64K --no-swap');
  expect((await sandbox.swapfs('swapon', 'mnt', device)).stderr).toContain('give --force');
  await sandbox.sh('swapfs swapon mnt --force "$1"; seq -f secret%g 50000 > mnt/x', device);
  expect(await sandbox.table('swaps')).toMatchObject([{ Type: 'partition', Size: 4092 }]);
  expect((await sandbox.swapfs('mount', 'other', '--force', '--swap', device)).stderr).toContain('already in use');
  await sandbox.sh('grep -q secret "$1"; swapfs umount mnt', device);
  expect(readFileSync(sandbox.path('image')).includes('secret')).toBe(false);

  await sandbox.sh('dd if=/dev/zero of="$1" bs=1M count=4; echo precious > "$1"', device);
  expect((await sandbox.swapfs('mount', 'mnt', '--force', '--swap', device)).stderr).toContain('holds data');
});

mountTest('two mounts cannot swap to each other', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--swap a:10M');
  await sandbox.sh('swapfs mount other --swap mnt/s:5M');
  expect((await sandbox.swapfs('swapon', 'mnt', 'other/s:1M')).stderr).toContain('another swapfs mount');
  await sandbox.sh('swapfs umount other');
});

mountTest('--size is made up by the pool when there is no swap, and caps a swapon', async () => {
  const sandbox = new Sandbox();
  expect((await sandbox.mount('--no-swap --size 300M')).capacity.totalPages).toBe(76800);
  expect((await sandbox.swapfs('swapon', 'mnt', 'a:1M')).stderr).toContain('caps its capacity at 300M');
});
