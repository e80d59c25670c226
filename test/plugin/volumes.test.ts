import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { Plugin } from '../support/plugin.js';
import { isRunning, rootTest, Sandbox } from '../support/sandbox.js';

const KINDS = ['native', 'ext4'];

async function started() {
  const sandbox = new Sandbox();
  return { sandbox, plugin: await new Plugin(sandbox).start() };
}

const swapFilesOf = (sandbox) => readdirSync(sandbox.path('swapfs-0')).filter((name) => name.endsWith('.swap'));

rootTest('a volume keeps its contents over unmounts, a restart and a kill, until it is removed', async () => {
  const { sandbox, plugin } = await started();
  await plugin.call('Create', { Name: 'v', Opts: { size: '8M', memory: '64K' } });
  const Mountpoint = await plugin.mount('v');
  await sandbox.sh('head -c 1M /dev/urandom > data; cp data "$1/x"', Mountpoint);
  const { pid, capacity, memory, options } = await plugin.status('v');
  expect([capacity.totalPages, memory.limitPages]).toEqual([2048, 16]);
  expect(options).toMatchObject({ overcommit: true, pageOut: 'pressure', compress: 'auto' });

  for (const [signal, ending] of [
    ['SIGTERM', 0],
    ['SIGKILL', 'SIGKILL'],
  ]) {
    await plugin.call('Unmount', { Name: 'v', ID: 'same' });
    expect(await plugin.stop(signal)).toBe(ending);
    expect(existsSync(plugin.socket)).toBe(signal === 'SIGKILL');
    await plugin.start();
    expect(await plugin.call('Get', { Name: 'v' })).toMatchObject({
      Volume: {
        Name: 'v',
        Mountpoint,
        CreatedAt: expect.stringMatching(/^\d{4}-.*Z$/),
        Status: { mounted: true, health: 'ok', sizeBytes: 8 << 20, usedBytes: 1 << 20, memoryBytes: 64 << 10, pid },
      },
    });
    expect(await plugin.call('Path', { Name: 'v' })).toEqual({ Mountpoint });
    await sandbox.sh('cmp data "$1/x"', await plugin.mount('v'));
  }

  await plugin.call('Remove', { Name: 'v' });
  await expect.poll(() => isRunning(pid)).toBe(false);
  expect([await plugin.names(), sandbox.mounts, swapFilesOf(sandbox)]).toEqual([[], [], []]);
  expect(readdirSync(`${plugin.state}/volumes`)).toEqual([]);
});

rootTest('after a reboot a volume is there again, empty, and removing one frees its old swap file', async () => {
  const { sandbox, plugin } = await started();
  const own = sandbox.path('own');
  for (const [Name, swap] of [['used'], ['unused'], ['named', `${own}:4M`]]) {
    await plugin.call('Create', { Name, Opts: { size: '4M', memory: '64K', swap } });
    await sandbox.sh('head -c 1M /dev/urandom > "$1/x"', await plugin.mount(Name));
    await plugin.killDaemon(Name);
    await sandbox.sh('umount -l "$1"', plugin.mountPoint(Name));
  }
  await plugin.stop('SIGKILL');
  await plugin.start();
  expect(await plugin.names()).toEqual(['used', 'unused', 'named']);
  expect(existsSync(own)).toBe(true);
  await plugin.call('Remove', { Name: 'named' });
  expect(existsSync(own)).toBe(false);
  expect(swapFilesOf(sandbox)).toHaveLength(2);
  await plugin.call('Remove', { Name: 'unused' });
  expect(swapFilesOf(sandbox)).toHaveLength(1);
  expect(await sandbox.sh('ls -A "$1"', await plugin.mount('used'))).toBe('');
  expect((await plugin.status('used')).capacity.totalPages).toBe(1024);
});

rootTest('a volume whose daemon died is mounted anew, or removed', async () => {
  const { sandbox, plugin } = await started();
  await plugin.call('Create', { Name: 'v' });
  await plugin.killDaemon('v');
  expect(await plugin.inspect('v')).toMatchObject({ mounted: false, health: 'dead' });
  await sandbox.sh('echo new > "$1/x"', await plugin.mount('v'));
  await expect.poll(() => plugin.process.output.stderr).toMatch(/volume v: .*dead mount/);
  await plugin.killDaemon('v');
  await plugin.call('Remove', { Name: 'v' });
  expect([sandbox.mounts, swapFilesOf(sandbox)]).toEqual([[], []]);
});

rootTest.each(KINDS)('calls on a stuck %s volume are answered in time, and nothing is lost', async (fs) => {
  const { sandbox, plugin } = await started();
  const pids = [];
  for (const Name of ['kept', 'removed']) {
    await plugin.call('Create', { Name, Opts: { fs, size: '8M', memory: '1M' } });
    await sandbox.sh('echo kept > "$1/x"', await plugin.mount(Name));
    pids.push((await plugin.status(Name)).pid);
  }
  const signal = (name) => pids.map((pid) => process.kill(pid, name));
  sandbox.onEnd(() => signal('SIGCONT'));
  signal('SIGSTOP');
  await plugin.stop('SIGTERM');
  // With this, only the plugin's own timeout can end a wait for a daemon before the test does.
  sandbox.env.SWAPFS_TIMEOUT = '3600';
  await plugin.start(5);
  // On a busy machine any call may get the timeout's error, so those that should succeed are repeated.
  const statusOf = async (call) => (await plugin.post(`/VolumeDriver.${call}`, '{"Name":"kept"}')).status;
  const [refusals] = await Promise.all([
    Promise.all([1, 2].map(() => plugin.refusal('Mount', { Name: 'kept' }))),
    expect.poll(() => plugin.inspect('kept')).toMatchObject({ mounted: true, health: 'stuck' }),
    expect.poll(() => statusOf('Unmount')).toBe(200),
    plugin.post('/VolumeDriver.Remove', '{"Name":"removed"}'),
  ]);
  for (const refusal of refusals) expect(refusal).toMatch(/has not answered/);
  await expect.poll(() => plugin.names()).toEqual(['kept']);
  signal('SIGCONT');
  await plugin.stop('SIGKILL');
  await plugin.start();
  expect(await sandbox.sh('cat "$1/x"', await plugin.mount('kept'))).toBe('kept\n');
  await expect.poll(() => isRunning(pids[1])).toBe(false);
  expect(swapFilesOf(sandbox)).toHaveLength(1);
});

rootTest('a daemon that is slow to start is waited for past the timeout', async () => {
  const sandbox = new Sandbox();
  mkdirSync(sandbox.path('bin'));
  const slow = '#!/bin/sh\nsleep 1.5; PATH=/usr/sbin:/sbin exec mke2fs "$@"';
  writeFileSync(sandbox.path('bin/mke2fs'), slow, { mode: 0o755 });
  sandbox.env.PATH = `${sandbox.path('bin')}:${sandbox.env.PATH}`;
  const plugin = await new Plugin(sandbox).start(1);
  await plugin.call('Create', { Name: 'v', Opts: { fs: 'ext4', size: '8M' } });
  expect(sandbox.mounts).toEqual([plugin.mountPoint('v')]);
});

rootTest('a volume takes the options of an fstab line, one by one or as a list', async () => {
  const { sandbox, plugin } = await started();
  writeFileSync(sandbox.path('settings'), 'memory = 64K\n');
  const config = sandbox.path('settings');
  const volumes = {
    keys: { uid: '7', gid: '8', mode: '0750', noexec: '', ro: 'true', nr_inodes: '99', size: '0', config, nocopy: '' },
    list: { o: `defaults,uid=7,gid=8,mode=0750,noexec,ro,nr_inodes=99,config=${config}`, UID: '7', GID: '8' },
  };
  for (const [Name, Opts] of Object.entries(volumes)) {
    await plugin.call('Create', { Name, Opts });
    const look = 'stat -c "%u %g %a" "$1"; findmnt -no VFS-OPTIONS -T "$1"';
    expect(await sandbox.sh(look, await plugin.mount(Name))).toMatch(/^7 8 750\nro,noexec/);
    expect(await plugin.inspect(Name)).toMatchObject({ maxFiles: 99, memoryBytes: 64 << 10 });
    await plugin.call('Remove', { Name });
  }
  expect([sandbox.mounts, swapFilesOf(sandbox)]).toEqual([[], []]);
});

rootTest.each(KINDS)('a volume on %s comes back with the owner and mode that it had', async (fs) => {
  const { sandbox, plugin } = await started();
  await plugin.call('Create', { Name: 'v', Opts: { fs, size: '8M', uid: '5' } });
  const path = await plugin.mount('v');
  const recorded = () => JSON.parse(readFileSync(`${plugin.state}/volumes.json`, 'utf8')).volumes[0].ownership;
  const look = async () => sandbox.sh('stat -c "%u %g %a" "$1"', await plugin.mount('v'));

  // As a container does it: through a bind mount, and with no call to the plugin before the daemon dies.
  await sandbox.sh('mkdir in; mount --bind "$1" in; chown 999:998 in; chmod 700 in; umount in', path);
  await expect.poll(recorded).toEqual({ uid: 999, gid: 998, mode: 0o700 });
  await plugin.killDaemon('v');
  expect(await look()).toBe('999 998 700\n');

  // A change while no plugin runs, and then a reboot.
  await plugin.stop('SIGKILL');
  await sandbox.sh('chmod 2750 "$1"', path);
  await plugin.start();
  await plugin.call('Unmount', { Name: 'v' });
  await plugin.stop('SIGKILL');
  await plugin.killDaemon('v');
  await sandbox.sh('umount -l "$1"', plugin.mountPoint('v'));
  await plugin.start();
  expect(await look()).toBe('999 998 2750\n');
});

rootTest('a volume is open to every uid, closed to the users of the host, and keeps a mode that is set', async () => {
  const { sandbox, plugin } = await started();
  await plugin.call('Create', { Name: 'v', Opts: null });
  const script = `
    nobody() { setpriv --reuid 65534 --regid 65534 --clear-groups "$@"; }
    nobody ls "$1" 2>&1 | grep -o 'Permission denied' || true
    cd "$1"; nobody touch x; ls -A; test ! -e .swap; stat -c %a .; chmod 700 .`;
  expect(await sandbox.sh(script, await plugin.mount('v'))).toBe('Permission denied\nx\n1777\n');
  expect(await sandbox.sh('stat -c %a "$1"', await plugin.mount('v'))).toBe('700\n');
});

rootTest('Create refuses bad options and names, and leaves nothing behind', async () => {
  const { sandbox, plugin } = await started();
  writeFileSync(sandbox.path('precious'), 'not swap');
  for (const [Opts, message] of [
    [{ memroy: '1M' }, /"memroy".*"memory"/],
    [{ size: 'lots' }, /^-o size: .*"lots"/],
    [{ size: '' }, /^-o size: /],
    [{ size: 5 }, /"size" must be text/],
    [{ encrypt: '\u001b[2J' }, /^-o encrypt: "\\033\[2J"/],
    [{ 'page-out': 'close', pageOut: 'close' }, /page-out is given twice/],
    [{ swap: 'relative:1M' }, /must start with \//],
    [{ swap: `${sandbox.path('precious')}:1M` }, /precious/],
    [{ swap: `${sandbox.path('precious/x')}:1M` }, /precious\/x/],
    [{ driver: 'fuse-native' }, /needs the direct driver/],
    [{ uid: 'me' }, /uid: "me" is not a numeric id/],
    [{ mode: '700,suid' }, /"700,suid" is not an octal mode/],
    [{ noexec: 'maybe' }, /^noexec: "maybe"/],
    [{ remount: '' }, /remount/],
    [{ config: 'relative' }, /must start with \//],
    [['size'], /must be an object/],
  ]) {
    expect(await plugin.refusal('Create', { Name: 'v', Opts })).toMatch(message);
  }
  for (const Name of [
    '../out',
    sandbox.path('out'),
    'a/b',
    '.',
    '..',
    '',
    '-v',
    'a\n',
    'a\0',
    'a'.repeat(129),
    7,
    null,
  ]) {
    for (const call of ['Create', 'Mount', 'Remove']) expect(await plugin.refusal(call, { Name })).toMatch(/name/);
  }
  for (const call of ['Get', 'Path', 'Mount', 'Unmount', 'Remove']) {
    expect(await plugin.refusal(call, { Name: 'constructor' })).toBe('no such volume: constructor');
  }
  expect([await plugin.names(), sandbox.mounts, readdirSync(`${plugin.state}/volumes`)]).toEqual([[], [], []]);
  expect(JSON.parse(readFileSync(`${plugin.state}/volumes.json`, 'utf8')).volumes).toEqual([]);
  expect(readFileSync(sandbox.path('precious'), 'utf8')).toBe('not swap');
});

rootTest('calls that come at once make one mount a volume, and only other options are refused', async () => {
  const { sandbox, plugin } = await started();
  const create = (Name) => plugin.call('Create', { Name, Opts: { encrypt: '' } });
  await Promise.all(['a', 'b', 'a', 'b'].map((name) => create(name).then(() => plugin.mount(name))));
  expect(sandbox.mounts.sort()).toEqual([plugin.mountPoint('a'), plugin.mountPoint('b')]);
  await plugin.call('Create', { Name: 'a' });
  expect(await plugin.refusal('Create', { Name: 'a', Opts: { encrypt: 'no' } })).toMatch(/exists with other options/);
  expect((await plugin.status('a')).options.encrypt).toBe(true);
});

rootTest('Remove is refused for a volume that is busy, and lets one that is bound elsewhere live on', async () => {
  const { sandbox, plugin } = await started();
  await plugin.call('Create', { Name: 'v' });
  const path = await plugin.mount('v');
  const { pid } = await plugin.status('v');
  const user = sandbox.start('sh', '-c', 'exec 3> "$0/x"; echo kept >&3; echo open; read line', path);
  await expect.poll(() => user.output.stdout).toBe('open\n');
  expect(await plugin.refusal('Remove', { Name: 'v' })).toMatch(/^the volume v is in use/);
  user.child.stdin.end();
  await user.ended;

  await sandbox.sh('mkdir bound; mount --bind "$1" bound', await plugin.mount('v'));
  await plugin.call('Remove', { Name: 'v' });
  expect(await sandbox.sh('cat bound/x; umount bound')).toBe('kept\n');
  await expect.poll(() => isRunning(pid)).toBe(false);
  expect(swapFilesOf(sandbox)).toEqual([]);
});

rootTest('saved settings win over the defaults, options over both, and volumes do not share a saved file', async () => {
  const sandbox = new Sandbox();
  mkdirSync(sandbox.path('config/swapfs'), { recursive: true });
  const settings = `page-out = close\nmemory = 64K\nallow-other = no\nswap = ${sandbox.path('saved')}:1M\n`;
  writeFileSync(sandbox.path('config/swapfs/config'), settings);
  const plugin = await new Plugin(sandbox).start();
  await plugin.call('Create', { Name: 'a' });
  await plugin.call('Create', { Name: 'b', Opts: { memory: '128K' } });
  for (const [name, limitPages] of Object.entries({ a: 16, b: 32 })) {
    expect(await plugin.status(name)).toMatchObject({
      memory: { limitPages },
      options: { pageOut: 'close' },
      swapFiles: [{ path: sandbox.path(`saved.volume-${name}`) }],
    });
  }
  expect(await sandbox.sh('findmnt -no OPTIONS "$1"', plugin.mountPoint('a'))).toContain('allow_other');
});
