import { closeSync, openSync, readdirSync, truncateSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { expect } from 'vitest';
import { imageOwnerOf } from '../../src/host/ext4-image.js';
import { orNothing } from '../../src/host/process-info.js';
import { cgroupTest, limitedGroup } from '../support/cgroup.js';
import { childrenOf, mountExt4, statusOf } from '../support/ext4.js';
import { CLI, inProject, isRunning, rootTest, Sandbox } from '../support/sandbox.js';
import { leftovers } from '../support/users.js';

const kill = (pid) => orNothing(() => process.kill(pid, 'SIGKILL'));
const loopDevicesOf = (pid) => readdirSync('/sys/dev/block').filter((device) => imageOwnerOf(device)?.pid === pid);

rootTest.each([
  ['the daemon', (pid) => [pid]],
  ['the daemon and its helper', (pid) => [...childrenOf(pid), pid]],
])('when %s is killed under load, clients get errors, sync returns, and umount clears all', async (_, victims) => {
  const { sandbox, pid, isAttached } = await mountExt4('--size 64M --memory 1M');
  const load = 'while dd if=/dev/urandom of=mnt/x bs=1M count=8 conv=fsync status=none; do echo; rm mnt/x; done';
  const writer = sandbox.start('sh', '-c', load);
  await expect.poll(() => writer.output.stdout).not.toBe('');
  victims(pid).forEach(kill);
  await writer.ended;
  expect(writer.output.stderr).toMatch(/Input\/output error|Read-only/);
  expect((await sandbox.run('timeout', 60, 'sync', '-f', 'mnt')).status).not.toBe(124);
  await expect.poll(() => isRunning(pid)).toBe(false);
  expect((await sandbox.swapfs('status', 'mnt')).stderr).toContain('has died');
  expect((await sandbox.swapfs('umount', 'mnt')).status).toBe(0);
  await expect.poll(isAttached).toBe(false);
  expect(await leftovers(sandbox)).toBe('');
});

rootTest.each([
  ['every process is killed', ({ pid }) => [...childrenOf(pid), pid].forEach(kill)],
  ['the swap file is emptied', ({ sandbox }) => truncateSync(sandbox.path('a'))],
])('when %s, what was accepted before reads as written or gives EIO, never zeros', async (_, destroy) => {
  const mounted = await mountExt4('--swap a:256M --memory 0 --compress off');
  const { sandbox } = mounted;
  // Without its cached bitmaps, ext4 must read from the image to allocate a block.
  await sandbox.sh(`head -c 24M /dev/zero | tr '\\0' x > data; : > mnt/x; sync -f mnt
    blockdev --flushbufs "$(findmnt -no SOURCE mnt)"; cat data >> mnt/x`);
  const file = openSync(sandbox.path('mnt/x'), 'r');
  sandbox.onEnd(() => closeSync(file));
  destroy(mounted);
  const read = `sync mnt/x || true; dd if=mnt/x iflag=nocache count=0 || true
    for piece in {0..95}; do dd if=mnt/x bs=256K skip=$piece count=1 status=none || true; done > got
    tr -d x < got | wc -c`;
  const { stdout, stderr } = await sandbox.bash(read);
  expect([stdout, stderr]).toEqual(['0\n', expect.stringContaining('Input/output error')]);
});

rootTest('once the daemon is killed, ext4 accepts nothing more, and the next mount takes its place', async () => {
  const { sandbox, pid, isAttached } = await mountExt4('--size 8M');
  const [helper] = childrenOf(pid);
  await sandbox.sh('echo old > mnt/x');
  kill(pid);
  await expect.poll(() => isRunning(helper)).toBe(false);
  expect((await sandbox.bash('echo more >> mnt/x')).stderr).toContain('Input/output error');
  await mountExt4('--size 8M', sandbox);
  expect([await sandbox.sh('ls -A mnt'), sandbox.mounts.length]).toEqual(['', 1]);
  await expect.poll(isAttached).toBe(false);
});

rootTest('a daemon whose helper was killed goes on serving, and still ends', async () => {
  const { sandbox, pid, isAttached } = await mountExt4('--size 8M');
  childrenOf(pid).forEach(kill);
  expect(await sandbox.sh('echo kept > mnt/x; sync -f mnt; dd if=mnt/x iflag=direct bs=4K status=none')).toBe('kept\n');
  process.kill(pid, 'SIGTERM');
  await expect.poll(() => isRunning(pid)).toBe(false);
  expect(sandbox.mounts).toEqual([]);
  await expect.poll(isAttached).toBe(false);
});

// Each step is known by what the daemon has just done.
rootTest.each([
  ['its helper has started', (pid) => childrenOf(pid).length > 0],
  ['mke2fs runs', (pid) => childrenOf(pid).length > 1 || loopDevicesOf(pid).length > 0],
  ['the loop device is attached', (pid) => loopDevicesOf(pid).length > 0],
])('a kill of every process once %s leaves nothing that the next mount does not clear', async (_, hasReached) => {
  const sandbox = new Sandbox();
  const { child, ended } = sandbox.start(
    process.execPath,
    CLI,
    'mount',
    'mnt',
    '--fs',
    'ext4',
    '--size',
    '1T',
    '--foreground',
  );
  while (!hasReached(child.pid) && isRunning(child.pid)) await delay(0);
  child.kill('SIGSTOP');
  const processes = [...childrenOf(child.pid), child.pid];
  processes.forEach(kill);
  expect(await ended).toBe('SIGKILL');
  await expect.poll(() => processes.filter(isRunning)).toEqual([]);
  await mountExt4('--size 8M', sandbox);
  await sandbox.sh('swapfs umount mnt');
  expect(await leftovers(sandbox)).toBe('');
  await expect.poll(() => loopDevicesOf(child.pid)).toEqual([]);
});

cgroupTest('a job that writes far more than the limit that it shares with the daemon finishes', async () => {
  const sandbox = new Sandbox();
  const script =
    'echo $$ > "$1"; swapfs run --quiet --fs ext4 --memory 16M -- sh -c \'"$0" "$TMPDIR" 6 400 32 1\' "$2"';
  const result = await sandbox.bash(script, limitedGroup(sandbox, '200M'), inProject('test/build/mixed-load'));
  expect([result.status, result.stderr]).toEqual([0, '']);
});

cgroupTest('under a memory limit too, a bad command to ctl fails, and a killed daemon leaves no process', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('echo $$ > "$1"; swapfs mount mnt --fs ext4 --size 8M', limitedGroup(sandbox, '200M'));
  const { pid, controlDirectory } = await statusOf(sandbox);
  const processes = [pid, ...childrenOf(pid)];
  sandbox.onEnd(() => expect.poll(() => processes.filter(isRunning)).toEqual([]));
  sandbox.onEnd(() => sandbox.swapfs('umount', 'mnt'));
  expect((await sandbox.bash('echo nonsense > "$1/ctl"', controlDirectory)).stderr).toContain('Invalid argument');
  kill(pid);
  await expect.poll(() => processes.filter(isRunning)).toEqual([]);
});

rootTest(
  'a killed daemon that is the last process of its mount namespace exits, and frees its loop device',
  async () => {
    const sandbox = new Sandbox();
    const script =
      'swapfs() { "$SWAPFS_NODE" "$SWAPFS_CLI" "$@"; }; swapfs mount mnt --fs ext4 --size 8M; echo x > mnt/x; swapfs status --json mnt';
    const { pid } = JSON.parse((await sandbox.run('unshare', '-m', 'sh', '-ec', script)).stdout);
    for (const victim of [...childrenOf(pid), pid]) {
      kill(victim);
      await expect.poll(() => isRunning(victim)).toBe(false);
    }
    await expect.poll(() => loopDevicesOf(pid)).toEqual([]);
  },
);
