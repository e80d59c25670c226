// With --host-cgroups, a daemon needs nothing from the driver's container.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect } from 'vitest';
import { mountTable } from '../../src/host/mount-table.js';
import { Driver } from '../support/csi.js';
import { inProject, isRunning, rootTest, Sandbox } from '../support/sandbox.js';

const INSTALL = `
  mkdir -p "$2/native-deps"; cp -r "$1"/{dist,proto,package.json} "$2"; ln -s "$1/node_modules" "$2"
  cp -r "$1"/native-deps/{build,packages.txt} "$2/native-deps"; echo "// $2" >> "$2/dist/mount/daemon.cjs"`;

const processesIn = (group) => readFileSync(`${group}/cgroup.procs`, 'utf8').split('\n').filter(Boolean).map(Number);

async function removeCgroup(group) {
  for (const entry of readdirSync(group, { withFileTypes: true }))
    if (entry.isDirectory()) await removeCgroup(join(group, entry.name));
  for (const pid of processesIn(group)) process.kill(pid, 'SIGKILL');
  await expect.poll(() => rmdirSync(group)).toBeUndefined();
}

/** A node: `state` and `pods` are shared mounts, and `cgroup` is a new child of this process's cgroup. */
async function makeNode() {
  const sandbox = new Sandbox();
  const table = mountTable();
  const version1 = table.find(({ type, options }) => type === 'cgroup' && options.includes('memory'));
  const hierarchy = version1 ?? table.find(({ type }) => type === 'cgroup2');
  const own = (version1 ? /:memory:(.*)/ : /^0::(.*)/m).exec(readFileSync('/proc/self/cgroup', 'utf8'))[1];
  const group = join(hierarchy.point, own.slice(hierarchy.root.length), basename(sandbox.directory));
  mkdirSync(group);
  sandbox.onEnd(() => removeCgroup(group));
  const mounts = `
    mkdir cgroup state pods; mount --bind "$1" cgroup
    for name in state pods; do mount --bind $name $name; mount --make-private $name; mount --make-shared $name; done`;
  await sandbox.sh(mounts, group);
  return { sandbox, group, driver: new Driver(sandbox, ['--host-cgroups', 'cgroup']) };
}

/** Starts the driver as a container has it: from files of its own, and in a cgroup of its own. */
async function startRelease({ sandbox, group, driver }, release) {
  await sandbox.sh(INSTALL, inProject(''), release);
  mkdirSync(`${group}/${release}`);
  const enter = 'echo 0 > "cgroup/$0/cgroup.procs"; exec "$@"';
  driver.command = ['sh', '-ec', enter, release, process.execPath, `${release}/dist/cli/main.js`];
  await driver.start();
}

rootTest("volumes work on after the driver's processes are killed and its files deleted", async () => {
  const node = await makeNode();
  const { sandbox, group, driver } = node;
  const runtimes = () => readdirSync(`${driver.state}/runtimes`).length;
  await startRelease(node, 'old');
  const volumes = { a: { compress: 'zstd' }, b: { fs: 'native', compress: 'lz4' } };
  await sandbox.sh('seq 1500000 > data');
  for (const [id, attributes] of Object.entries(volumes))
    await sandbox.sh('cp data "$1/x"', await driver.published(id, attributes));

  await removeCgroup(`${group}/old`);
  await sandbox.sh('rm -r old');
  await startRelease(node, 'new');
  // The kubelet gets the mounts by propagation, as this peer does.
  await sandbox.sh('mkdir peer; mount --bind pods peer');
  await driver.published('c', { noexec: 'true' }, { readonly: true });
  expect(await sandbox.sh('findmnt -no VFS-OPTIONS peer/c/mount')).toMatch(/^ro,nosuid,nodev,noexec/);
  expect(runtimes()).toBe(2);

  for (const id of Object.keys(volumes)) {
    const reread = 'cp data "$1/y"; sync "$1"/[xy]; dd if="$1/x" iflag=nocache count=0; cmp data "$1/x"';
    await sandbox.sh(reread, driver.target(id));
    const { pid, swap, swapFiles, controlDirectory } = await driver.status(id);
    expect(swap.packs).toBeGreaterThan(0);
    expect(swapFiles[0].path).toContain(`${driver.state}/volumes/${id}/`);
    // The daemon loads the module for this file only now.
    expect(await sandbox.sh('cat "$1/metrics"', controlDirectory)).toContain('swapfs_capacity_bytes');
    expect(processesIn(`${group}/swapfs/${id}`)).toContain(pid);
    const points = (await sandbox.sh('cut -d " " -f 5 "/proc/$1/mountinfo"', pid)).trim().split('\n');
    const own = ['volumes', `volumes/${id}`, `volumes/${id}/mount`].map((path) => `${driver.state}/${path}`);
    expect(points.sort()).toEqual(['/', '/dev', '/proc', '/sys', ...own].sort());

    expect(await driver.unpublish(id)).toEqual({});
    expect([isRunning(pid), existsSync(`${group}/swapfs/${id}`)]).toEqual([false, false]);
  }
  expect(runtimes()).toBe(1);
  expect(await driver.unpublish('c')).toEqual({});
  await driver.expectNothingLeft();
  expect(existsSync(`${group}/swapfs`)).toBe(false);
});

rootTest('a dead, a stuck and a half-started daemon all end without a trace', async () => {
  const node = await makeNode();
  const { sandbox, group, driver } = node;
  await startRelease(node, 'release');
  await Promise.all([driver.published('dead'), driver.published('stuck')]);
  await driver.killDaemon('dead');
  await sandbox.sh('echo new > "$1/x"', await driver.published('dead'));
  const { log } = await driver.status('dead');
  await driver.killDaemon('dead');
  writeFileSync(log, 'its last words\n');

  await sandbox.sh('echo dirty > "$1/x"', driver.target('stuck'));
  process.kill((await driver.status('stuck')).pid, 'SIGSTOP');
  expect(await Promise.all([driver.unpublish('dead'), driver.unpublish('stuck')])).toEqual([{}, {}]);
  expect(driver.log).toContain('volume dead: the daemon logged: its last words');

  const interrupted = driver.publish('half');
  await expect.poll(() => processesIn(`${group}/swapfs/half`).length, { interval: 1 }).toBeGreaterThan(1);
  await Promise.all([driver.stop('SIGKILL'), interrupted]);
  await driver.start();
  expect(await driver.unpublish('half')).toEqual({});
  await driver.expectNothingLeft();
  expect(existsSync(`${group}/swapfs`)).toBe(false);

  await sandbox.sh('mount --make-private state');
  expect((await driver.publish('private')).details).toContain('set mountPropagation: Bidirectional');
  await driver.expectNothingLeft();
});
