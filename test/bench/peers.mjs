// Setting up the filesystems that swapfs is compared with.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { mountAt } from '../../dist/host/mount-table.js';
import { mountImage } from './disks.mjs';
import { kept } from './inputs.mjs';
import { run, runToEnd } from './tools.mjs';

const EXAMPLES = '/usr/share/doc/libfuse3-dev/examples';
const SYSTEM_SWAP_SIZE = '4G';
const HIGHEST_SWAP_PRIORITY = 32767;
const DEVICE_SIZE = '16G';
const ZRAM_CONTROL = '/sys/class/zram-control';

/** A daemon that stays in the foreground, so that its CPU time can be read. */
export async function serve(point, program, ...args) {
  const child = spawn(program, args, { stdio: ['ignore', 'ignore', 'inherit'] });
  await once(child, 'spawn');
  const ended = once(child, 'exit');
  while (!mountAt(point)) {
    if (child.exitCode !== null || child.signalCode !== null) throw new Error(`${program} did not mount`);
    await delay(20);
  }
  const unmount = async () => {
    await runToEnd('fusermount3', '-uz', point).finally(() => child.kill());
    await ended;
  };
  return { pid: child.pid, unmount };
}

export async function servePassthroughLl({ point, backing }) {
  const program = await kept('passthrough_ll', async (path) => {
    const flags = (await run('pkg-config', 'fuse3', '--cflags', '--libs')).trim().split(/\s+/);
    await run('cc', '-O2', join(EXAMPLES, 'passthrough_ll.c'), '-o', path, ...flags);
  });
  return serve(point, program, '-f', '-o', `source=${backing}`, point);
}

export async function serveGocryptfs({ point, backing }) {
  const password = join(backing, '../password');
  writeFileSync(password, 'benchmark');
  await run('gocryptfs', '-q', '-init', '-scryptn', 10, '-passfile', password, backing);
  return serve(point, 'gocryptfs', '-q', '-fg', '-passfile', password, backing, point);
}

export async function mountTmpfs({ point }) {
  await run('mount', '-t', 'tmpfs', 'bench', point);
  return { unmount: () => runToEnd('umount', '-l', point) };
}

export async function mountTmpfsWithSwap({ point, backing }) {
  const file = join(backing, 'system.swap');
  writeFileSync(file, '', { mode: 0o600 });
  await run('fallocate', '-l', SYSTEM_SWAP_SIZE, file);
  await run('mkswap', file);
  const tmpfs = await mountTmpfs({ point });
  await runToEnd('swapon', '--priority', HIGHEST_SWAP_PRIORITY, file);
  return { maySwap: true, unmount: () => tmpfs.unmount().finally(() => runToEnd('swapoff', file)) };
}

/** Set up for scratch data: the zstd level that swapfs uses, one copy of the metadata, and no flushes of the disk. */
export async function mountBtrfs({ point, backing }) {
  const image = join(backing, 'image');
  await run('truncate', '-s', DEVICE_SIZE, image);
  await run('mkfs.btrfs', '-q', '--nodiscard', '--metadata', 'single', image);
  await mountImage(image, point, 'compress=zstd:1,noatime,nobarrier,nodiscard');
  return { flush: () => run('sync', '-f', point), unmount: () => runToEnd('umount', point) };
}

/** ext4 without a journal, on a new zram device with LZ4. */
export async function mountZram({ point }) {
  if (!existsSync(ZRAM_CONTROL)) throw new Error(`${ZRAM_CONTROL} is missing; run "modprobe zram"`);
  const number = readFileSync(join(ZRAM_CONTROL, 'hot_add'), 'latin1').trim();
  const unmount = async () => {
    if (mountAt(point)) await runToEnd('umount', point);
    writeFileSync(join(ZRAM_CONTROL, 'hot_remove'), number);
  };
  try {
    writeFileSync(`/sys/block/zram${number}/comp_algorithm`, 'lz4');
    writeFileSync(`/sys/block/zram${number}/disksize`, DEVICE_SIZE);
    await run('mkfs.ext4', '-q', '-O', '^has_journal', '-E', 'nodiscard,lazy_itable_init=1', `/dev/zram${number}`);
    await runToEnd('mount', '-o', 'noatime,noinit_itable', `/dev/zram${number}`, point);
  } catch (error) {
    await unmount();
    throw error;
  }
  return { flush: () => run('sync', '-f', point), unmount };
}
