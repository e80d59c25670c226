// The disks that subjects keep their data on: the machine's own, and a slow one.
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { settings } from './settings.mjs';
import { MIB, run, runToEnd } from './tools.mjs';

const SLOW_BYTES_PER_SECOND = 125 * MIB;
/** Sparse. The default swap file takes a quarter of the free space. */
const IMAGE_SIZE = '32G';
const SECTOR_BYTES = 512;
const BLKIO_ROOT = '/sys/fs/cgroup/blkio';

/** Lends a new directory, and then removes it with whatever is still mounted in it. */
export async function withDirectory(parent, use) {
  const directory = mkdtempSync(join(parent, 'swapfs-bench-'));
  try {
    chmodSync(directory, 0o755);
    return await use(directory);
  } finally {
    const { filesystems } = JSON.parse(await runToEnd('findmnt', '--json', '--list', '-o', 'TARGET'));
    for (const { target } of filesystems.reverse()) {
      // A daemon that is ending may unmount first. A mount that really stays makes `rm` fail.
      if (target.startsWith(`${directory}/`)) await runToEnd('umount', '-cl', target).catch(() => undefined);
    }
    await runToEnd('rm', '-rf', '--one-file-system', directory);
  }
}

async function diskAt(directory) {
  const device = (await run('findmnt', '-fno', 'MAJ:MIN', '-T', directory)).trim();
  const counters = `/sys/dev/block/${device}/stat`;
  if (!existsSync(counters)) throw new Error(`${directory} is not on a block device; set BENCH_DIR to one that is`);
  /** The bytes that the device has moved, for any process. */
  const traffic = () => {
    const fields = readFileSync(counters, 'latin1').trim().split(/\s+/);
    return { read: fields[2] * SECTOR_BYTES, written: fields[6] * SECTOR_BYTES };
  };
  return { directory, device, traffic, sync: () => run('sync', '-f', directory) };
}

export const fastDisk = () => diskAt(settings.directory);

/**
 * Under cgroup version 1, write-back belongs to the root group whoever wrote the data, and a group's rule does not
 * cover its children. So the rule for our device goes in the root group, and jobs run there. A rate of 0 removes it.
 */
function throttleVersion1(device, bytesPerSecond) {
  for (const direction of ['read', 'write']) {
    writeFileSync(join(BLKIO_ROOT, `blkio.throttle.${direction}_bps_device`), `${device} ${bytesPerSecond}`);
  }
}

async function withThrottle(disk, use) {
  const rate = SLOW_BYTES_PER_SECOND;
  if (!existsSync(BLKIO_ROOT)) return use({ ...disk, rate, ioMax: `${disk.device} rbps=${rate} wbps=${rate}` });
  try {
    throttleVersion1(disk.device, rate);
    return await use({ ...disk, rate, blkioGroup: BLKIO_ROOT });
  } finally {
    throttleVersion1(disk.device, 0);
  }
}

/** ext4 on a throttled loop device. Direct I/O keeps the image out of the kernel's cache. */
export function withSlowDisk(use) {
  return withDirectory(settings.directory, async (home) => {
    const [image, point] = [join(home, 'image'), join(home, 'disk')];
    mkdirSync(point);
    await run('truncate', '-s', IMAGE_SIZE, image);
    await run('mkfs.ext4', '-q', '-E', 'nodiscard,lazy_itable_init=1,lazy_journal_init=1', image);
    const loop = (await runToEnd('losetup', '--find', '--show', '--direct-io=on', image)).trim();
    try {
      if ((await run('losetup', '-nO', 'DIO', loop)).trim() !== '1') throw new Error(`${loop} has no direct I/O`);
      await run('mount', '-o', 'noinit_itable', loop, point);
      const readAheadKib = Number(await run('lsblk', '-dno', 'RA', loop));
      return await withThrottle({ ...(await diskAt(point)), readAheadKib }, use);
    } finally {
      // The device goes away once `withDirectory` has unmounted it.
      await runToEnd('losetup', '--detach', loop);
    }
  });
}
