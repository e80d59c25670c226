// The disks that subjects keep their data on: the machine's own, and throttled ones.
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { settings } from './settings.mjs';
import { MIB, run, runToEnd } from './tools.mjs';

/** Bytes and operations a second, in each direction. */
const LIMITS = { slow: { rate: 125 * MIB }, capped: { rate: 125 * MIB, iops: 3000 } };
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
  /** The bytes and operations that the device has handled, for any process. */
  const traffic = () => {
    const fields = readFileSync(counters, 'latin1').trim().split(/\s+/);
    return {
      read: fields[2] * SECTOR_BYTES,
      written: fields[6] * SECTOR_BYTES,
      reads: Number(fields[0]),
      writes: Number(fields[4]),
    };
  };
  return { directory, device, traffic, sync: () => run('sync', '-f', directory) };
}

export const fastDisk = () => diskAt(settings.directory);

/**
 * Under cgroup version 1, write-back belongs to the root group whoever wrote the data, and a group's rule does not
 * cover its children. So the rule for our device goes in the root group, and jobs run there. A rate of 0 removes it.
 */
function throttleVersion1(device, { rate = 0, iops = 0 }) {
  for (const direction of ['read', 'write']) {
    writeFileSync(join(BLKIO_ROOT, `blkio.throttle.${direction}_bps_device`), `${device} ${rate}`);
    writeFileSync(join(BLKIO_ROOT, `blkio.throttle.${direction}_iops_device`), `${device} ${iops}`);
  }
}

async function withThrottle(disk, limits, use) {
  if (!existsSync(BLKIO_ROOT)) {
    const { rate, iops = 'max' } = limits;
    return use({ ...disk, ...limits, ioMax: `${disk.device} rbps=${rate} wbps=${rate} riops=${iops} wiops=${iops}` });
  }
  try {
    throttleVersion1(disk.device, limits);
    return await use({ ...disk, ...limits, blkioGroup: BLKIO_ROOT });
  } finally {
    throttleVersion1(disk.device, {});
  }
}

/** Mounts an image through a loop device, whose direct I/O keeps the image out of the kernel's cache. */
export async function mountImage(image, point, options) {
  const loop = (await runToEnd('losetup', '--find', '--show', '--direct-io=on', image)).trim();
  try {
    if ((await run('losetup', '-nO', 'DIO', loop)).trim() !== '1') throw new Error(`${loop} has no direct I/O`);
    await run('mount', '-o', options, loop, point);
    return loop;
  } finally {
    // A device that is mounted goes away only once it is unmounted.
    await runToEnd('losetup', '--detach', loop);
  }
}

/** Lends a disk that is ext4 on a sparse image. */
export function withImageDisk(size, use, mkfsFlags = []) {
  return withDirectory(settings.directory, async (home) => {
    const [image, point] = [join(home, 'image'), join(home, 'disk')];
    mkdirSync(point);
    await run('truncate', '-s', size, image);
    await run('mkfs.ext4', '-q', '-E', 'nodiscard,lazy_itable_init=1,lazy_journal_init=1', ...mkfsFlags, image);
    const loop = await mountImage(image, point, 'noinit_itable');
    return use({ ...(await diskAt(point)), readAheadKib: Number(await run('lsblk', '-dno', 'RA', loop)) });
  });
}

export const DISKS = ['slow', 'fast', 'capped'];

export async function withDisk(name, use) {
  if (name === 'fast') return use(await fastDisk());
  return withImageDisk(IMAGE_SIZE, (disk) => withThrottle(disk, LIMITS[name], use));
}
