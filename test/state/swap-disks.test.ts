// Real disks under the swap file, that are smaller than they say or that others fill.
import { readFileSync, writeFileSync } from 'node:fs';
import { describe, expect, onTestFinished } from 'vitest';
import { openSwapStorage } from '../../src/storage/open-storage.js';
import { mountTest, rootTest, Sandbox } from '../support/sandbox.js';

const MIB = 2 ** 20;

/** ext4 at `disk`. Its image lies on a tmpfs of `backingSize`, and writes fail once that is full. */
async function withDisk(size, backingSize, directIo = '0') {
  const sandbox = new Sandbox();
  sandbox.env.SWAPFS_DIRECT_IO = directIo;
  await sandbox.sh(
    `mkdir backing disk; mount -t tmpfs -o "size=$2" backing backing; truncate -s "$1" backing/image
    mkfs.ext4 -q -b 4096 -m 0 -O ^has_journal -E nodiscard backing/image; mount -o loop,noinit_itable backing/image disk`,
    size,
    backingSize,
  );
  // Some kernels' loop devices report a short write as a success. With one page a request, no write is short.
  const limit = `/sys/dev/block/${(await sandbox.sh('findmnt -no MAJ:MIN disk')).trim()}/queue/max_sectors_kb`;
  const usual = readFileSync(limit);
  onTestFinished(() => writeFileSync(limit, usual));
  writeFileSync(limit, '4');
  return sandbox;
}

const freeMib = async (sandbox) => (Number(await sandbox.sh('stat -f -c %a mnt')) * 4096) / MIB;

describe('a thinly provisioned disk', () => {
  rootTest('with direct I/O, writers are refused and nothing that was accepted is lost', async () => {
    const sandbox = await withDisk('128M', '8M', '1');
    await sandbox.mount('--memory 1M --swap disk/swap:64M');
    const { stderr } = await sandbox.bash('head -c 32M /dev/urandom > source; dd if=source of=mnt/x bs=256K');
    expect(stderr).toContain('No space left on device');
    const size = Number(await sandbox.sh('stat -c %s mnt/x'));
    expect(size).toBeGreaterThan(8 * MIB);
    await sandbox.sh('dd if=mnt/x iflag=nocache count=0; cmp -n "$1" source mnt/x', size);
    const { swapFiles, counters } = await sandbox.status();
    expect([swapFiles[0].state, counters.lostPages]).toEqual([expect.stringMatching(/full|failed/), 0]);
    expect(await freeMib(sandbox)).toBeLessThan(1);
    await sandbox.sh('swapfs swapon mnt spare:64M; swapfs swapoff mnt disk/swap; dd if=mnt/x iflag=nocache count=0');
    await sandbox.sh('cmp -n "$1" source mnt/x', size);
    await sandbox.expectSound();
  });

  rootTest("through the kernel's cache, the file fails and its pages move while they are still cached", async () => {
    const sandbox = await withDisk('128M', '8M');
    const { log } = await sandbox.mount('--memory 1M --swap disk/swap:64M:pri=1 --swap spare:17M');
    await sandbox.sh('head -c 16M /dev/urandom > source; cp source mnt/x; cat mnt/.swap/status.json');
    expect((await sandbox.bash('sync disk/swap')).status).toBe(1);
    expect((await sandbox.status()).swapFiles[0]).toMatchObject({
      state: 'failed',
      failure: expect.stringContaining('the disk failed a write that the kernel had accepted'),
    });
    await expect.poll(() => readFileSync(log, 'utf8')).toMatch(/pages moved out of .*: \d+; 0 stay in it/);
    await sandbox.sh('for file in disk/swap mnt/x; do dd if=$file iflag=nocache count=0; done; cmp source mnt/x');
    expect((await sandbox.bash('cp source mnt/y')).stderr).toContain('No space left on device');
    expect((await sandbox.status()).counters.lostPages).toBe(0);
  });
});

describe('overlayfs', () => {
  const OVERLAY = `mkdir lower overlay disk/upper disk/work
    mount -t overlay -o "lowerdir=$PWD/lower,upperdir=$PWD/disk/upper,workdir=$PWD/disk/work" overlay overlay`;
  const open = (sandbox, direct?) =>
    openSwapStorage(
      { path: sandbox.path('overlay/swap'), slotCount: 8192, priority: 0 },
      { admit() {}, warn() {}, direct },
    );

  rootTest('write-behind reaches the disk, which is timed and whose errors are heard', async () => {
    const sandbox = await withDisk('128M', '8M');
    await sandbox.sh(OVERLAY);
    const storage = await open(sandbox);
    sandbox.onEnd(() => storage.release());
    const heard = [];
    storage.watchWrites({ onTimed: (byteCount) => heard.push(byteCount), onDropped: () => heard.push('dropped') });
    for (const byteCount of [MIB, 16 * MIB]) {
      storage.write(Buffer.alloc(byteCount, 1), 0);
      await storage.writeBack({ byteOffset: 0, byteCount }, byteCount);
    }
    expect(heard).toEqual([MIB, 'dropped']);
  });

  rootTest('over ramfs it refuses direct I/O, which is an error only where that is required', async () => {
    const sandbox = new Sandbox();
    await sandbox.sh(`mkdir disk; mount -t ramfs disk disk; ${OVERLAY}`);
    await expect(open(sandbox, { isRequired: true })).rejects.toThrow(/refuses direct I\/O .* use --fs native/);
    expect(await sandbox.sh('ls overlay')).toBe('');
    const storage = await open(sandbox, { isRequired: false });
    await storage.release();
    expect(storage.readCacheBytes).toBeUndefined();
  });
});

describe.each(['0', '1'])('a disk that others fill (direct I/O: %s)', (directIo) => {
  rootTest('df shows only the room that the disk has, and all of that can be written', async () => {
    const sandbox = await withDisk('32M', '40M', directIo);
    await sandbox.mount('--memory 1M --swap disk/a:1G --swap disk/b:1G');
    const before = await freeMib(sandbox);
    expect(before).toBeLessThan(32);
    await sandbox.sh('fallocate -l 16M disk/neighbour');
    const after = await freeMib(sandbox);
    expect(before - after).toBeCloseTo(16, 0);
    expect((await sandbox.status()).capacity.freePages).toBe(after * 256);
    await sandbox.sh('head -c "$1" /dev/urandom > source; cp source mnt/x', Math.floor(after * 250) * 4096);
    expect((await sandbox.bash('head -c 1M /dev/urandom > mnt/y')).stderr).toContain('No space left on device');
    await sandbox.sh('dd if=mnt/x iflag=nocache count=0; cmp source mnt/x');
  });

  rootTest('room that fallocate promised survives punching and a neighbour, and goes back with its file', async () => {
    const sandbox = await withDisk('32M', '40M', directIo);
    await sandbox.mount('--memory 256K --overcommit --compress lz4 --swap disk/swap:1G');
    await sandbox.sh(`head -c 12M /dev/urandom > source; fallocate -l 12M mnt/x
      head -c 12M /dev/zero | dd of=mnt/x conv=notrunc bs=1M; cp source mnt/other; rm mnt/other`);
    await sandbox.ctl('trim');
    await sandbox.bash('cat /dev/zero > disk/neighbour');
    expect((await sandbox.bash('cp source mnt/other')).stderr).toContain('No space left on device');
    expect((await sandbox.bash('fallocate -l 8M mnt/more')).stderr).toContain('No space left on device');
    await sandbox.sh('dd if=source of=mnt/x conv=notrunc bs=1M; dd if=mnt/x iflag=nocache count=0; cmp source mnt/x');
    await sandbox.expectSound();
    await sandbox.sh('rm mnt/*; echo trim > mnt/.swap/ctl');
    expect((await sandbox.status()).swap.diskBytes).toBeLessThan(MIB);
  });
});

mountTest('systemd-tmpfiles leaves swap files and the log alone while they are in use', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('mkdir -p tmp/own; chmod 1777 tmp; touch tmp/old');
  sandbox.env.SWAPFS_DIR = sandbox.path('tmp');
  const { log, swapFiles } = await sandbox.mount('--size 1G');
  await sandbox.sh('swapfs swapon mnt tmp/top:1M; swapfs swapon mnt tmp/own/swap:1M');
  await sandbox.sh('echo "d $PWD/tmp - - - 0" > rule.conf; systemd-tmpfiles --clean "$PWD/rule.conf"');
  await sandbox.sh('ls "$@" tmp/top tmp/own/swap; ! test -e tmp/old', log, swapFiles[0].path);
});
