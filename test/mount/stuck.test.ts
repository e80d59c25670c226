import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { DRIVERS, inProject, isRunning, mountTest, rootTest, Sandbox } from '../support/sandbox.js';
import { asUser, leftovers, NOBODY } from '../support/users.js';

const DAEMON = '"$(grep -m1 pid "$TMPDIR/../.swap/status.json" | tr -dc 0-9)"';
const NO_ANSWER = { status: 1, stderr: expect.stringContaining('has not answered') };

function stop(sandbox, pid) {
  process.kill(pid, 'SIGSTOP');
  sandbox.onEnd(() => process.kill(pid, 'SIGCONT'));
  sandbox.env.SWAPFS_TIMEOUT = '1';
}

mountTest.each(['', '1'])('no command waits for ever on a stopped daemon (SWAPFS_NO_ADDON=%s)', async (noAddon) => {
  const sandbox = new Sandbox();
  sandbox.env.SWAPFS_NO_ADDON = noAddon;
  const { pid } = await sandbox.mount('--swap a:1M');
  stop(sandbox, pid);
  const commands = [
    'status mnt',
    'check mnt/sub',
    'mount mnt',
    'mount mnt/inner',
    'mount other --swap mnt/s:1M',
    'run --at mnt true',
  ];
  for (const command of commands.slice(0, noAddon ? 1 : undefined))
    expect(await sandbox.swapfs(...command.split(' ')), command).toMatchObject(NO_ANSWER);
  expect((await sandbox.swapfs('doctor')).stdout).toContain(`${sandbox.path('mnt')} has not answered`);
  expect(await sandbox.swapfs('umount', 'mnt')).toMatchObject(NO_ANSWER);
  expect(sandbox.mounts).toEqual([]);
  process.kill(pid, 'SIGCONT');
  await expect.poll(() => [isRunning(pid), existsSync(sandbox.path('a'))]).toEqual([false, false]);
});

mountTest.each(['', '1'])(
  'a command ends when the daemon hangs while serving it (SWAPFS_NO_ADDON=%s)',
  async (noAddon) => {
    const sandbox = new Sandbox();
    // Once the file `hang` exists, the daemon's thread blocks for ever as it makes a report.
    const hook = `const { stringify } = JSON;
    JSON.stringify = (...args) => {
      if (process.cwd() === '/' && require('fs').existsSync(__dirname + '/hang'))
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
      return stringify(...args);
    };`;
    writeFileSync(sandbox.path('hook.cjs'), hook);
    Object.assign(sandbox.env, { SWAPFS_NODE_OPTIONS: `-r ${sandbox.path('hook.cjs')}`, SWAPFS_NO_ADDON: noAddon });
    const { pid } = await sandbox.mount('--no-swap');
    sandbox.onEnd(() => process.kill(pid, 'SIGKILL'));
    expect(await sandbox.sh('swapfs check mnt; touch hang')).toMatch(/^ok/);
    sandbox.env.SWAPFS_TIMEOUT = '1';
    expect(await sandbox.swapfs('status', 'mnt')).toMatchObject(NO_ANSWER);
    await sandbox.sh('swapfs umount --lazy mnt');
    expect(sandbox.mounts).toEqual([]);
  },
);

rootTest('the next run clears up after one that lost both of its processes', async () => {
  const sandbox = new Sandbox();
  const job = `kill -STOP $PPID; kill -9 ${DAEMON} $PPID`;
  await sandbox.swapfs('run', '--allow-other', 'sh', '-c', job);
  expect(sandbox.mounts).toHaveLength(1);
  await sandbox.sh('swapfs run true; swapfs run --help; swapfs run --memory lots true || true');
  expect(await leftovers(sandbox)).toBe('');
});

mountTest('a run cleans up after a daemon that was stopped, or that does not come back', async () => {
  const sandbox = new Sandbox();
  expect((await sandbox.swapfs('run', 'sh', '-c', `kill -STOP ${DAEMON}; exit 5`)).stderr).toContain('peak use');
  // SIGUSR2 blocks this daemon's thread for ever.
  const block = "process.on('SIGUSR2', () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0))";
  await sandbox.sh('printf %s "$1" > block.cjs', block);
  Object.assign(sandbox.env, { SWAPFS_NODE_OPTIONS: `-r ${sandbox.path('block.cjs')}`, SWAPFS_TIMEOUT: '3' });
  expect(await sandbox.swapfs('run', 'sh', '-c', `kill -USR2 ${DAEMON}; sleep 0.3; exit 5`)).toMatchObject({
    status: 5,
    stderr: expect.stringMatching(/has not answered.*killed/),
  });
  expect(await leftovers(sandbox)).toBe('');
});

mountTest("the library's calls reject on a stuck mount, and unmount still releases it", async () => {
  const sandbox = new Sandbox();
  sandbox.onEnd(() => {
    const pid = Number(readFileSync(sandbox.path('pid'), 'utf8'));
    if (readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(sandbox.directory)) process.kill(pid, 'SIGKILL');
  });
  const program = `
    import { spawn } from 'node:child_process';
    import fs from 'node:fs';
    const volume = await (await import(process.argv[1])).mount('mnt', { swap: ['a:1M'] });
    const { pid } = await volume.status();
    fs.writeFileSync('pid', String(pid));
    process.kill(pid, 'SIGSTOP');
    // A call that waits for the daemon keeps the mount busy, with no file open.
    spawn('stat', ['-f', 'mnt'], { stdio: 'ignore' }).unref();
    process.env.SWAPFS_TIMEOUT = '1';
    console.log(await volume.status().catch((error) => error.code));
    await volume.unmount();`;
  expect(await sandbox.sh('"$SWAPFS_NODE" --input-type=module -e "$1" "$2"', program, inProject('dist/index.js'))).toBe(
    'ETIMEDOUT\n',
  );
  expect([await leftovers(sandbox), existsSync(sandbox.path('a'))]).toEqual(['', false]);
});

describe.each(DRIVERS)('%s', (driver) => {
  rootTest('a PATH entry inside the mount does not deadlock the daemon', async () => {
    const sandbox = new Sandbox();
    sandbox.env.DRIVER = driver;
    const script = `
      [ "$DRIVER" = direct ] || export SWAPFS_NO_ADDON=1
      ln -s mnt/bin link; PATH=$PWD/mnt/bin:$PWD/link:$PATH swapfs mount mnt --swap a:1M 2> /dev/null
      mkdir mnt/bin; cp /bin/false mnt/bin/flock; cp /bin/false mnt/bin/fusermount3
      swapfs swapon mnt b:1M > /dev/null
      kill "$(grep -m1 pid mnt/.swap/status.json | tr -dc 0-9)"
      timeout 60 sh -c 'while [ -e a ] || [ -e b ]; do sleep 0.05; done'; ls -A mnt`;
    expect(await asUser(sandbox, NOBODY, script)).toMatchObject({ status: 0, stdout: '' });
  });
});

rootTest("a mount over the daemon's own modules still gives metrics", async () => {
  const sandbox = new Sandbox();
  const script = `
    mkdir project; mount --bind "$0" project
    "$SWAPFS_NODE" project/dist/cli/main.js mount project/node_modules --no-swap 2> /dev/null
    grep -c '^swapfs_' project/node_modules/.swap/metrics &
    timeout 30 tail --pid $! -s 0.05 -f /dev/null; wait $!`;
  expect(await sandbox.inNamespace(script, inProject(''))).toMatchObject({ status: 0, stderr: '' });
});
