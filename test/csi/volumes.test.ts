// The life of a pod's volume, as a gRPC client sees it.
import { existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { Driver } from '../support/csi.js';
import { isRunning, rootTest, Sandbox } from '../support/sandbox.js';

const KINDS = [
  ['ext4', {}],
  ['fuse.swapfs', { fs: 'native' }],
];

async function started(...flags) {
  const sandbox = new Sandbox();
  return { sandbox, driver: await new Driver(sandbox, flags).start() };
}

rootTest.each(KINDS)('a volume on %s outlives the driver, and ends when it is unpublished', async (type, kind) => {
  const { sandbox, driver } = await started();
  const target = await driver.published('v', kind);
  const look = 'findmnt -no FSTYPE,VFS-OPTIONS "$1"; ls -A "$1"; test ! -e "$1/.swap"; stat -c "%u %g %a" "$1"';
  expect(await sandbox.sh(look, target)).toMatch(new RegExp(`^${type} +rw,nosuid,nodev,\\w+\\n0 0 1777\\n$`));
  await sandbox.sh('head -c 12M /dev/urandom > data; cp data "$1/x"; sync "$1/x"', target);
  const { pid, memory, swap } = await driver.status('v');
  expect(memory.limitPages).toBe(1024);
  expect(swap.usedSlots).toBeGreaterThan(1024);

  await driver.stop('SIGKILL');
  await driver.start();
  await driver.published('v', kind);
  await sandbox.sh('dd if="$1/x" iflag=nocache count=0; cmp data "$1/x"', target);
  expect(sandbox.mounts.sort()).toEqual([target, driver.mountPoint('v')]);

  const { usage, volumeCondition } = await driver.stats('v');
  expect(volumeCondition.abnormal).toBe(false);
  const [blocks, available, blockSize, inodes, freeInodes] = (
    await sandbox.sh('stat -fc "%b %a %S %c %d" "$1"', target)
  )
    .split(' ')
    .map(Number);
  expect(usage).toMatchObject([
    { unit: 'BYTES', total: blocks * blockSize, available: available * blockSize },
    { unit: 'INODES', total: inodes, available: freeInodes, used: inodes - freeInodes },
  ]);
  expect(usage[0].used).toBeGreaterThanOrEqual(12 << 20);
  expect((await sandbox.bash('head -c 21M /dev/urandom > "$1/y"', target)).stderr).toContain('No space left');

  expect([await driver.unpublish('v'), await driver.unpublish('v')]).toEqual([{}, {}]);
  expect(isRunning(pid)).toBe(false);
  await driver.expectNothingLeft();
});

rootTest.each(KINDS)('a volume on %s honours owner, fsGroup, noexec, readOnly and subPath', async (_, kind) => {
  const { sandbox, driver } = await started();
  const attributes = { ...kind, uid: '7', gid: '8', mode: '0700', noexec: 'true', encrypt: 'true', compress: 'lz4' };
  const target = await driver.published('v', attributes, { mount: { volumeMountGroup: '2000' } });
  // The kubelet makes a subPath as a directory in the volume, and binds it elsewhere.
  const use = `
    stat -c "%u %g %a" "$1"; mkdir -m 2770 "$1/sub" sub; mount --bind "$1/sub" sub; cd sub
    setpriv --reuid 5 --regid 5 --groups 2000 cp /bin/true x; stat -c "%u %g" x
    ./x 2>&1 | grep -o 'Permission denied' || true; cd ..; umount sub`;
  expect(await sandbox.sh(use, target)).toBe('7 2000 2770\n5 2000\nPermission denied\n');
  expect((await driver.status('v')).options).toMatchObject({ encrypt: true, compress: 'lz4' });

  const readOnly = await driver.published('r', kind, { readonly: true });
  expect(await sandbox.sh('findmnt -no VFS-OPTIONS "$1"', readOnly)).toMatch(/^ro,nosuid,nodev/);
  expect((await sandbox.run('touch', `${readOnly}/x`)).stderr).toContain('Read-only');
  await Promise.all([driver.unpublish('v'), driver.unpublish('r')]);
  await driver.expectNothingLeft();
});

rootTest('concurrent calls make one mount, pass no cap together, and conflicts are refused', async () => {
  const { sandbox, driver } = await started('--total-size', '64M');
  const codesOf = async (calls) => (await Promise.all(calls)).map(({ code }) => code ?? 'OK').sort();
  expect(await codesOf([1, 2, 3].map(() => driver.publish('a')))).toEqual(['OK', 'OK', 'OK']);
  expect(await codesOf(['b', 'c'].map((id) => driver.publish(id)))).toEqual(['OK', 'RESOURCE_EXHAUSTED']);
  expect(sandbox.mounts).toHaveLength(4);
  await driver.stop('SIGTERM');
  await driver.start();
  expect((await driver.publish('d')).details).toBe('size 32M does not fit: this node has 0 left of 64M (--total-size)');

  const elsewhere = { targetPath: driver.target('d') };
  expect((await driver.publish('a', { size: '16Mi' })).code).toBe('ALREADY_EXISTS');
  expect((await driver.publish('a', {}, { readonly: true })).code).toBe('ALREADY_EXISTS');
  expect((await driver.publish('a', {}, elsewhere)).code).toBe('FAILED_PRECONDITION');
  expect((await driver.publish('d', {}, { targetPath: driver.target('a') })).code).toBe('ALREADY_EXISTS');
  expect(await driver.call('NodeUnpublishVolume', { volumeId: 'a', ...elsewhere })).toEqual({});
  expect((await driver.stats('a')).volumeCondition.abnormal).toBe(false);

  expect(await codesOf(['a', 'a', 'b', 'c'].map((id) => driver.unpublish(id)))).toEqual(Array(4).fill('OK'));
  // An id need not be a file name, and the kubelet's directory may be behind a symlink.
  symlinkSync('pods', sandbox.path('link'));
  const odd = { volumeId: '../odd id', targetPath: sandbox.path('link/d/mount') };
  await driver.published('d', {}, odd);
  expect(sandbox.mounts).toContain(driver.target('d'));
  expect(await driver.call('NodeUnpublishVolume', odd)).toEqual({});
  await driver.expectNothingLeft();
});

rootTest('a publish that fails leaves nothing, and one that is interrupted can be repeated', async () => {
  const { sandbox, driver } = await started();
  writeFileSync(sandbox.path('file'), 'kept');
  expect((await driver.publish('v', {}, { targetPath: sandbox.path('file') })).code).toBe('INTERNAL');
  expect(readFileSync(sandbox.path('file'), 'utf8')).toBe('kept');
  await driver.expectNothingLeft();

  const steps = [() => driver.recorded.length > 0, () => sandbox.mounts.length > 0];
  for (const hasReached of steps) {
    const interrupted = driver.publish('v');
    await expect.poll(hasReached, { interval: 1 }).toBe(true);
    await Promise.all([driver.stop('SIGKILL'), interrupted]);
    await driver.start();
    await sandbox.sh('echo works > "$1/x"', await driver.published('v'));
    expect(sandbox.mounts).toHaveLength(2);
    expect(await driver.unpublish('v')).toEqual({});
    await driver.expectNothingLeft();
  }
});

rootTest.each(KINDS)('volumes on %s are cleared after a reboot, and when their pod has vanished', async (_, kind) => {
  const { sandbox, driver } = await started();
  await Promise.all(['rebooted', 'vanished', 'running'].map((id) => driver.published(id, kind)));
  const { pid } = await driver.status('vanished');
  await driver.stop('SIGKILL');
  await driver.killDaemon('rebooted');
  await sandbox.sh('umount -l "$@"', driver.target('rebooted'), driver.mountPoint('rebooted'));
  await sandbox.sh(
    'umount "$1"; rm -r pods/vanished; echo kept > "$2/x"',
    ...['vanished', 'running'].map((id) => driver.target(id)),
  );

  await driver.start();
  expect([driver.recorded, isRunning(pid), existsSync(driver.target('rebooted'))]).toEqual([['running'], false, false]);
  expect(await sandbox.sh('cat "$1/x"', driver.target('running'))).toBe('kept\n');
  await driver.unpublish('running');
  await driver.expectNothingLeft();
});

rootTest.each(KINDS)('stats and metrics report a stuck or dead daemon, and lost data, on %s', async (_, kind) => {
  const { sandbox, driver } = await started('--metrics-address', '127.0.0.1:0', '--total-memory', '1G');
  const pod = { 'csi.storage.k8s.io/pod.namespace': 'ns', 'csi.storage.k8s.io/pod.name': 'a"b' };
  await Promise.all([driver.published('good', { ...kind, ...pod }), driver.published('bad', kind)]);
  const problem = async () => {
    const { volumeCondition, usage } = await driver.stats('bad');
    expect(usage).toHaveLength(2);
    return volumeCondition.abnormal && volumeCondition.message;
  };

  const { pid, swapFiles } = await driver.status('bad');
  await sandbox.sh('head -c 12M /dev/urandom > "$1/x"; sync "$1/x"', driver.target('bad'));
  await sandbox.sh('dd if=/dev/urandom of="$1" bs=1M seek=1 count=6 conv=notrunc,fsync', swapFiles[0].path);
  const read = await sandbox.bash('dd if="$1/x" iflag=nocache count=0; cat "$1/x" > /dev/null', driver.target('bad'));
  expect(read.stderr).toContain('Input/output error');
  expect(await problem()).toMatch(/^data was lost/);

  process.kill(pid, 'SIGSTOP');
  const whileStopped = await problem().finally(() => process.kill(pid, 'SIGCONT'));
  expect(whileStopped).toMatch(/does not answer/);
  await driver.killDaemon('bad');
  expect(await problem()).toMatch(/has died/);

  const metrics = await (await fetch(`http://127.0.0.1:${/on port (\d+)/.exec(driver.log)[1]}/metrics`)).text();
  writeFileSync(sandbox.path('metrics'), metrics);
  await sandbox.sh('promtool check metrics < metrics');
  const labels = '{volume_id="good",pod_namespace="ns",pod_name="a\\"b"}';
  expect(metrics.split('\n')).toEqual(
    expect.arrayContaining([
      `swapfs_volume_healthy${labels} 1`,
      `swapfs_memory_limit_bytes${labels} ${4 << 20}`,
      `swapfs_lost_pages_total${labels} 0`,
      'swapfs_volume_healthy{volume_id="bad",pod_namespace="",pod_name=""} 0',
      `swapfs_node_memory_bytes ${8 << 20}`,
      `swapfs_node_memory_limit_bytes ${1 << 30}`,
    ]),
  );

  expect(await sandbox.sh('ls -A "$1"', await driver.published('bad', kind))).toBe('');
  expect(await problem()).toBe(false);
  await driver.killDaemon('bad');
  expect(await Promise.all([driver.unpublish('bad'), driver.unpublish('good')])).toEqual([{}, {}]);
  await driver.expectNothingLeft();
});
