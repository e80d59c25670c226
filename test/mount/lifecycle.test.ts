import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect } from 'vitest';
import { CLI, DRIVERS, inProject, isRunning, mountTest, rootTest, Sandbox } from '../support/sandbox.js';
import { Syscalls } from '../support/syscalls.js';

const AWKWARD = `a b,c'"$(touch pwned)\`x\`\\;-é`;

async function kill(pid) {
  process.kill(pid, 'SIGKILL');
  await expect.poll(() => isRunning(pid)).toBe(false);
}

describe.each(DRIVERS)('%s', (driver) => {
  mountTest('a plain mount has its type, and a default swap file that goes with it', async () => {
    const sandbox = new Sandbox();
    const { swapFiles, pid, ...status } = await sandbox.mount(`--driver ${driver}`);
    const home = dirname(swapFiles[0].path);
    expect([status.driver, statSync(home).mode & 0o777]).toEqual([driver, 0o700]);
    expect(await sandbox.sh('findmnt -no FSTYPE mnt; swapfs umount mnt')).toBe('fuse.swapfs\n');
    expect([isRunning(pid), readdirSync(home), sandbox.mounts]).toEqual([false, [], []]);
  });

  mountTest.each(['SIGINT', 'SIGTERM', 'fusermount'])('%s cleans up', async (how) => {
    const sandbox = new Sandbox();
    const { pid } = await sandbox.mount(`--driver ${driver} --swap a:1M`);
    if (how === 'fusermount') await sandbox.sh('fusermount3 -u mnt');
    else {
      await new Syscalls(sandbox, 'mnt').script('open 0 keeps-it-busy O_RDWR|O_CREAT');
      process.kill(pid, how);
    }
    await expect.poll(() => isRunning(pid)).toBe(false);
    expect([sandbox.mounts, existsSync(sandbox.path('a'))]).toEqual([[], false]);
  });

  mountTest('--foreground serves from its own process, and ends with status 0', async () => {
    const sandbox = new Sandbox();
    const { child, output, ended } = sandbox.start(
      process.execPath,
      CLI,
      'mount',
      'mnt',
      '--foreground',
      '--driver',
      driver,
    );
    await expect.poll(() => output.stderr).toContain('serving');
    expect(await sandbox.status()).toMatchObject({ pid: child.pid, log: null });
    child.kill('SIGINT');
    expect([await ended, sandbox.mounts]).toEqual([0, []]);
  });

  mountTest('a busy mount is refused and keeps working; --lazy ends it after its last file', async () => {
    const sandbox = new Sandbox();
    const { pid } = await sandbox.mount(`--driver ${driver} --memory 0 --swap a:1M`);
    const calls = new Syscalls(sandbox, 'mnt');
    await calls.script('open 0 f O_RDWR|O_CREAT');
    expect(await sandbox.swapfs('umount', 'mnt')).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/is busy.*--lazy/),
    });
    await sandbox.sh('swapfs umount --lazy mnt');
    expect(sandbox.mounts).toEqual([]);
    await calls.script('write 0 alive\nuncache 0\npread 0 0 9 => data=alive');
    await calls.end();
    await expect.poll(() => isRunning(pid)).toBe(false);
    expect(existsSync(sandbox.path('a'))).toBe(false);
  });

  mountTest.each(['', '--swap a:1M'])(
    'after a kill, clients get an error and the next mount recovers (%j)',
    async (swap) => {
      const sandbox = new Sandbox();
      const before = await sandbox.mount(`--driver ${driver} ${swap}`);
      await sandbox.sh('echo old > mnt/f');
      await kill(before.pid);
      expect((await sandbox.bash('echo x > mnt/g')).stderr).toMatch(/not connected|connection abort/);
      expect((await sandbox.swapfs('status', 'mnt')).stderr).toContain('has died');
      const after = await sandbox.mount(`--driver ${driver} ${swap}`);
      expect([after.swapFiles[0].path, after.caches, sandbox.mounts.length]).toEqual([before.swapFiles[0].path, 0, 1]);
      await sandbox.sh('swapfs umount mnt');
      expect(existsSync(after.swapFiles[0].path)).toBe(false);
    },
  );

  mountTest('awkward paths just work, over a directory that is not empty', async () => {
    const sandbox = new Sandbox();
    const script = `
      mkdir -- "$1"; touch -- "$1/hidden"
      swapfs mount "$1" --driver "$2" --swap "$1.swap:1M"; echo hello > "$1/$1"
      swapfs swapon "$1" "$1.more:1M"; swapfs swapoff "$1" "$1.swap"; swapfs explain "$1/$1" 0; swapfs umount "$1"`;
    await sandbox.sh(script, AWKWARD, driver);
    expect(readdirSync(sandbox.directory).filter((name) => !name.startsWith('swapfs-'))).toEqual([AWKWARD]);
  });

  rootTest('an ordinary user can mount, and gets permission checks', async () => {
    const sandbox = new Sandbox();
    // /dev/fuse may be root's alone, so this namespace gets a node of its own. Its processes end with it.
    const asNobody = `
      cd home; export SWAPFS_DIR=$PWD XDG_CONFIG_HOME=$PWD
      swapfs() { ../node ../project/dist/cli/main.js "$@"; }
      swapfs mount mnt --driver "$0" --memory 64K
      head -c 1M /dev/urandom > source; cp source mnt/x; echo drop > mnt/.swap/ctl; cmp source mnt/x
      stat -c %u mnt mnt/x mnt/.swap; chmod 0 mnt/x; cat mnt/x 2>&1 || true
      swapfs umount mnt; ls swapfs-65534`;
    const inNamespace = `
      mkdir dev home project; touch node; chown 65534 home
      mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
      mount --bind "$2" project; mount --bind "$SWAPFS_NODE" node
      setpriv --reuid 65534 --regid 65534 --clear-groups bash -ec "$0" "$1"`;
    expect(await sandbox.inNamespace(inNamespace, asNobody, driver, inProject(''))).toMatchObject({
      status: 0,
      stdout: '65534\n65534\n65534\ncat: mnt/x: Permission denied\n',
    });
  });
});

mountTest('umount clears a dead mount and its default swap file', async () => {
  const sandbox = new Sandbox();
  const { pid, swapFiles } = await sandbox.mount();
  await kill(pid);
  await sandbox.sh('swapfs umount mnt');
  expect([sandbox.mounts, readdirSync(dirname(swapFiles[0].path))]).toEqual([[], []]);
});

mountTest('a busy umount names the processes', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--no-swap');
  await sandbox.sh('cp /bin/sleep mnt/mapped');
  const scripts = ['cd mnt; exec sleep 99', 'exec 3> mnt/f; rm mnt/f; exec sleep 99', 'exec mnt/mapped 99'];
  const pids = scripts.map((script) => sandbox.start('bash', '-c', script).child.pid);
  const names = () => pids.map((pid) => readFileSync(`/proc/${pid}/comm`, 'utf8').trim());
  await expect.poll(names).toEqual(['sleep', 'sleep', 'mapped']);
  const { stderr } = await sandbox.swapfs('umount', 'mnt');
  expect(stderr.match(/\w+ \(pid \d+\)/g).sort()).toEqual(
    names()
      .map((name, at) => `${name} (pid ${pids[at]})`)
      .sort(),
  );
});

mountTest('a umount from inside the mount does not give its own pid, which is gone by then', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--no-swap');
  const { stderr } = await sandbox.bash('cd mnt; exec "$SWAPFS_NODE" "$SWAPFS_CLI" umount .');
  expect(stderr).toContain('is busy, in use by this process;');
});

mountTest('a directory that is no mount gets a pointer to the list of mounts', async () => {
  const { stderr } = await new Sandbox().swapfs('umount', '.');
  expect(stderr).toBe('swapfs: . is not a swapfs mount point; "swapfs list" shows them\n');
});

mountTest('an idle direct mount is never woken', async () => {
  const sandbox = new Sandbox();
  const { pid } = await sandbox.mount('--swap a:1M');
  await sandbox.sh('echo x > mnt/f');
  const wakeUps = () =>
    readFileSync(`/proc/${pid}/status`, 'latin1')
      .match(/ctxt_switches.*/g)
      .join();
  const isAsleepForAWhile = async () => {
    const before = wakeUps();
    await sandbox.sh('sleep 1.2');
    return wakeUps() === before && /\) S /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  };
  // For its first 40 seconds after a write, it checks the swap file for failed write-back.
  await expect.poll(isAsleepForAWhile, { timeout: 240_000 }).toBe(true);
});

mountTest('a signal is served under full load', async () => {
  const sandbox = new Sandbox();
  const { pid } = await sandbox.mount('--swap a:64M');
  await sandbox.sh('touch mnt/1 mnt/2 mnt/3');
  const busy = [1, 2, 3].map((job) => sandbox.start('shred', '-n', 1e6, '-s', '1M', `mnt/${job}`));
  await expect.poll(async () => (await sandbox.status()).counters.pageOuts).toBeGreaterThan(5000);
  process.kill(pid, 'SIGTERM');
  await expect.poll(() => isRunning(pid)).toBe(false);
  expect(await Promise.all(busy.map(({ ended }) => ended))).toEqual([1, 1, 1]);
});

mountTest('without the addon, auto falls back with one line, and locks and encryption still work', async () => {
  const sandbox = new Sandbox();
  sandbox.env.SWAPFS_NO_ADDON = '1';
  const { stderr } = await sandbox.swapfs('mount', 'mnt', '--swap', 'a:2M', '--encrypt', '--memory', '0');
  expect(stderr).toMatch(/^swapfs: using the slower fuse-native driver[^\n]*\n$/);
  await sandbox.sh('head -c 1M /dev/urandom > source; cp source mnt/x; cmp source mnt/x');
  expect((await sandbox.swapfs('mount', 'other', '--swap', 'a')).stderr).toContain('already in use');
  expect((await sandbox.swapfs('mount', 'other', '--driver', 'direct')).stderr).toContain('direct driver cannot run');
  await sandbox.sh('swapfs umount mnt');
});

mountTest('fuse-native refuses what it would get wrong', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--driver fuse-native --memory 0 --swap a:4M');
  await new Syscalls(sandbox, 'mnt').script(`
    mknod %ff 0100644 => EILSEQ
    symlink %ff l => EILSEQ
    open 0 f O_RDWR|O_CREAT
    setxattr f user.a x => ENOTSUP
    fallocate 0 0 0 1 => ENOTSUP
    rename f g RENAME_NOREPLACE => EINVAL
    pwrite 0 0 x 1048576`);
  expect((await sandbox.status()).counters.swapWrites, 'big_writes').toBe(8);
});

mountTest('a new mount can follow a lazy unmount that is still in use', async () => {
  const sandbox = new Sandbox();
  const old = await sandbox.mount();
  await new Syscalls(sandbox, 'mnt').script('open 0 f O_RDWR|O_CREAT');
  await sandbox.sh('swapfs umount --lazy mnt');
  expect((await sandbox.mount()).swapFiles[0].path).not.toBe(old.swapFiles[0].path);
});

mountTest('a signal unmounts a mount whose parent was renamed', async () => {
  const sandbox = new Sandbox();
  const pid = JSON.parse(
    await sandbox.sh('swapfs mount old/mnt --no-swap; mv old new; swapfs status new/mnt --json'),
  ).pid;
  process.kill(pid, 'SIGTERM');
  await expect.poll(() => isRunning(pid)).toBe(false);
  expect(sandbox.mounts).toEqual([]);
});
