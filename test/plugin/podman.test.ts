import { expect } from 'vitest';
import { Plugin } from '../support/plugin.js';
import { setUpPodman } from '../support/podman.js';
import { rootTest, Sandbox } from '../support/sandbox.js';

/** 300 MiB that do not compress, each of them different, and compared when all are written. */
const WRITE_AND_VERIFY = `
  head -c 1048576 /dev/urandom > /dev/shm/block
  data() { for i in $(seq 300); do echo $i; cat /dev/shm/block; done; }
  data > /scratch/big
  test "$(data | md5sum)" = "$(md5sum < /scratch/big)"
  echo intact`;

async function started() {
  const sandbox = new Sandbox();
  const plugin = await new Plugin(sandbox).start();
  return { sandbox, plugin, container: await setUpPodman(sandbox, plugin.socket) };
}

rootTest('a container limited to 64M writes and verifies 300M in a volume, and is killed on a tmpfs', async () => {
  const { sandbox, plugin, container } = await started();
  await sandbox.sh('podman volume create --driver swapfs -o size=1G -o memory=32M scratch');
  const limit = '--memory 64m --memory-swap 64m';
  const inVolume = await container(`${limit} -v scratch:/scratch`, WRITE_AND_VERIFY);
  expect(inVolume, inVolume.stderr).toMatchObject({ status: 0, stdout: 'intact\n' });
  expect((await plugin.status('scratch')).swap.usedSlots * 4096).toBeGreaterThan(260 << 20);
  expect(await container(`${limit} --tmpfs /scratch:size=1g`, WRITE_AND_VERIFY)).toMatchObject({
    status: 137,
    stdout: '',
  });
});

rootTest('containers of any uid share a volume, across a kill of the plugin, until it is removed', async () => {
  const { sandbox, plugin, container } = await started();
  const typo = await sandbox.bash('podman volume create --driver swapfs -o memroy=1M scratch');
  expect(typo).toMatchObject({ status: 125, stderr: expect.stringContaining('the nearest is "memory"') });

  await sandbox.sh('podman volume create --driver swapfs scratch');
  const first = await container('--user 1234:1234 -v scratch:/scratch', 'echo one > /scratch/a');
  expect(first.status, first.stderr).toBe(0);
  await plugin.stop('SIGKILL');
  await plugin.start();
  const look = 'cd /scratch; echo two > b; cat a b; ls -A; test ! -e .swap; test ! -e ../.swap';
  expect(await container('--user 4321:4321 -v scratch:/scratch', look)).toMatchObject({
    status: 0,
    stdout: 'one\ntwo\na\nb\n',
  });
  await sandbox.sh('podman volume rm scratch');
  expect([await plugin.names(), sandbox.mounts]).toEqual([[], []]);
});

rootTest("Podman's own ways to give options work, and inspect shows the volume's health", async () => {
  const { sandbox, container } = await started();
  await sandbox.sh('podman volume create --driver swapfs -o nocopy -o o=uid=7,gid=8,size=8m -o mode=0700 scratch');
  const look = await container('-v scratch:/seed', 'stat -c "%u %g %a" /seed; ls -A /seed');
  expect(look, look.stderr).toMatchObject({ status: 0, stdout: '7 8 700\n' });
  const [{ Status }] = JSON.parse(await sandbox.sh('podman volume inspect scratch'));
  expect(Status).toMatchObject({ mounted: true, health: 'ok', sizeBytes: 8 << 20, usedBytes: 0 });
  const format = '{{.Status.health}} {{printf "%.0f" .Status.sizeBytes}}';
  expect(await sandbox.sh('podman volume inspect -f "$1" scratch', format)).toBe('ok 8388608\n');
});
