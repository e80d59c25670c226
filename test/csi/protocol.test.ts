// The driver's sockets, and the requests that it refuses.
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { allocate } from '../../src/csi/caps.js';
import { Driver } from '../support/csi.js';
import { inProject, rootTest, Sandbox } from '../support/sandbox.js';

const { version, files } = JSON.parse(readFileSync(inProject('package.json'), 'utf8'));

rootTest('the driver describes itself, registers, and takes over the sockets of one that was killed', async () => {
  const sandbox = new Sandbox();
  const driver = await new Driver(sandbox, ['--registration-dir', 'registry']).start();
  await driver.stop('SIGKILL');
  await driver.start();
  expect(await driver.call('GetPluginInfo')).toEqual({ name: 'csi.swapfs', vendorVersion: version });
  expect(await driver.call('GetPluginCapabilities')).toEqual({});
  expect(await driver.call('Probe')).toEqual({ ready: { value: true } });
  expect(await driver.call('NodeGetInfo')).toEqual({ nodeId: 'node-1' });
  const { capabilities } = await driver.call('NodeGetCapabilities');
  expect(capabilities.map(({ rpc }) => rpc.type)).toEqual([
    'GET_VOLUME_STATS',
    'VOLUME_CONDITION',
    'VOLUME_MOUNT_GROUP',
  ]);

  const registration = sandbox.path('registry/csi.swapfs-reg.sock');
  for (const socket of [driver.socket, registration]) expect(statSync(socket).mode & 0o777).toBe(0o600);
  expect(await driver.register(registration, 'GetInfo')).toEqual({
    type: 'CSIPlugin',
    name: 'csi.swapfs',
    endpoint: driver.socket,
    supportedVersions: ['1.0.0'],
  });
  await driver.register(registration, 'NotifyRegistrationStatus', { error: 'no node yet' });
  await expect.poll(() => driver.log).toContain('refused the registration: no node yet');

  const second = await sandbox.swapfs('csi-driver', '--endpoint=unix://other', '--node-id=n', '--state', driver.state);
  expect(second).toMatchObject({ status: 1, stderr: expect.stringMatching(/another .* is using/) });
  expect(await driver.stop('SIGTERM')).toBe(0);
  expect([existsSync(driver.socket), readdirSync(sandbox.path('registry'))]).toEqual([false, []]);
});

rootTest('bad requests get the status of the specification, and leave nothing', async () => {
  const sandbox = new Sandbox();
  const driver = await new Driver(sandbox, ['--max-size', '1G', '--max-memory', '64M']).start();
  const capability = (type, mode) => ({ volumeCapability: { ...type, accessMode: { mode } } });
  const refusals = {
    INVALID_ARGUMENT: [
      ...['swap', 'config', 'o', 'force', 'suid', 'dev', 'Size', 'allow-other', 'toString'].map((key) => [
        { [key]: sandbox.path('x') },
        {},
        `unknown attribute "${key}"`,
      ]),
      [{ ['😀'.repeat(10_000)]: '' }, {}, 'unknown attribute'],
      [{ [`x${'😀'.repeat(100)}`]: '' }, {}, 'unknown attribute'],
      [{ size: '50%' }, {}, 'size: "50%" is not a size'],
      [{ size: '0' }, {}, 'at least 4K'],
      [{ size: '1' }, {}, 'at least 4K'],
      [{ memory: '-1' }, {}, 'memory: "-1"'],
      [{ fs: 'xfs' }, {}, '"xfs"'],
      [{ compress: 'lz4,suid' }, {}, '"lz4,suid"'],
      [{ uid: '\u001b[2J' }, {}, '"\\033[2J"'],
      [{ mode: '999' }, {}, 'not an octal mode'],
      [{ 'csi.storage.k8s.io/ephemeral': 'false' }, {}, 'only inline volumes'],
      [{ fs: 'native' }, { mount: { fsType: 'ext4' } }, 'contradicts'],
      [{}, { mount: { mountFlags: ['suid'] } }, 'unknown mount flag'],
      [{}, { mount: { volumeMountGroup: 'staff' } }, 'fsGroup'],
      [{}, { volumeId: '' }, 'volume_id is missing'],
      [{}, { targetPath: '' }, 'target_path is missing'],
      [{}, { targetPath: 'relative' }, 'absolute path'],
      [{}, { targetPath: `${driver.state}/volumes/x` }, 'state directory'],
      [{}, { volumeCapability: null }, 'volume_capability'],
    ],
    FAILED_PRECONDITION: [
      [{}, capability({ block: {} }, 'SINGLE_NODE_WRITER'), 'not a block device'],
      [{}, capability({ mount: {} }, 'MULTI_NODE_MULTI_WRITER'), 'one node'],
    ],
    RESOURCE_EXHAUSTED: [
      [{ size: '2Gi' }, {}, "size 2G is over this node's cap of 1G for a volume (--max-size)"],
      [{ size: '1Gi', memory: '65Mi' }, {}, '(--max-memory)'],
    ],
  };
  for (const [code, cases] of Object.entries(refusals)) {
    for (const [attributes, changes, message] of cases)
      expect(await driver.publish('v', attributes, changes)).toEqual({
        code,
        details: expect.stringContaining(message),
      });
  }
  expect(await driver.unpublish('unknown')).toEqual({});
  expect((await driver.stats('unknown')).code).toBe('NOT_FOUND');
  for (const method of ['NodeUnpublishVolume', 'NodeGetVolumeStats'])
    expect((await driver.call(method, { volumeId: 'v' })).code).toBe('INVALID_ARGUMENT');
  await driver.expectNothingLeft();
});

rootTest('the driver does not start with bad flags or a damaged state file', async () => {
  const sandbox = new Sandbox();
  const run = (flag) => sandbox.swapfs('csi-driver', '--endpoint=unix://s', '--node-id=n', '--state=.', flag);
  for (const flag of ['--endpoint=tcp://a:1', '--total-size=lots', '--metrics-address=9100'])
    expect(await run(flag)).toMatchObject({ status: 2, stderr: expect.stringContaining(flag.split('=')[0]) });
  expect((await run('--host-cgroups=.')).stderr).toContain('no cgroup filesystem is mounted');
  writeFileSync(sandbox.path('csi-volumes.json'), '{ "version": 1, "volumes": [{ "name": "v" }] }');
  expect(await run('--max-volumes=1')).toMatchObject({ status: 1, stderr: expect.stringContaining('v is damaged') });
});

test('defaults stay within the caps, and each cap is exact', () => {
  const M = 1 << 20;
  const caps = { maxSize: 100 * M, maxMemory: 10 * M, totalSize: 150 * M, totalMemory: 15 * M, maxVolumes: 3 };
  const first = allocate({}, [], caps);
  expect(first).toEqual({ sizeBytes: 100 * M, memoryBytes: 10 * M });
  expect(allocate({ size: '50Mi', memory: '5Mi' }, [first], caps)).toEqual({ sizeBytes: 50 * M, memoryBytes: 5 * M });
  expect(allocate({ size: '2Mi' }, [first], caps).memoryBytes).toBe(2 * M);
  expect(() => allocate({ size: `${50 * M + 1}`, memory: '0' }, [first], caps)).toThrow('50M left of 150M');
  expect(() => allocate({ size: '50Mi', memory: `${5 * M + 1}` }, [first], caps)).toThrow('--total-memory');
  expect(() => allocate({ size: '1Mi' }, Array(3).fill({ sizeBytes: M, memoryBytes: 0 }), caps)).toThrow(
    '--max-volumes',
  );
});

test('the package has what the driver reads, and its manifests install this version', () => {
  expect(files).toEqual(expect.arrayContaining(['proto', 'deploy', 'Containerfile']));
  expect(readFileSync(inProject('deploy/kustomization.yaml'), 'utf8')).toContain(`newTag: ${version}\n`);
});
