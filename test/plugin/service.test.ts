// The plugin's socket, requests and state file. Nothing here mounts.
import { chmodSync, mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { checkedNamedVolume } from '../../src/plugin/named-volume.js';
import { readState, writeState } from '../../src/volumes/state-file.js';
import { Plugin } from '../support/plugin.js';
import { Sandbox } from '../support/sandbox.js';

const VERSION_1 = `{
  "version": 1,
  "volumes": [
    {
      "name": "scratch",
      "options": {
        "size": "20G",
        "encrypt": ""
      }
    }
  ]
}
`;

function withState(text) {
  const sandbox = new Sandbox();
  const plugin = new Plugin(sandbox);
  mkdirSync(plugin.state, { mode: 0o700 });
  const file = `${plugin.state}/volumes.json`;
  writeFileSync(file, text);
  return { sandbox, plugin, file };
}

test('the socket is private, and answers the handshake and bad requests', async () => {
  const plugin = await new Plugin(new Sandbox()).start();
  expect(statSync(plugin.socket).mode & 0o777).toBe(0o600);
  const padded = (byteCount) => '{}'.padEnd(byteCount);
  for (const [path, body, status, answer] of [
    ['/Plugin.Activate', '', 200, { Implements: ['VolumeDriver'] }],
    ['/VolumeDriver.Capabilities', 'null\n', 200, { Capabilities: { Scope: 'local' } }],
    ['/VolumeDriver.List', padded(65536), 200, { Volumes: [] }],
    ['/VolumeDriver.List', padded(65537), 500, { Err: 'the request is over the limit of 64K' }],
    ['/VolumeDriver.Create', '{"Name":', 500, { Err: 'the request is not JSON' }],
    ['/VolumeDriver.Create', '[]', 500, { Err: 'the request must be a JSON object' }],
    ['/VolumeDriver.Grow', '{}', 404, { Err: 'unknown call: POST /VolumeDriver.Grow' }],
  ]) {
    expect(await plugin.post(path, body)).toEqual({ status, body: answer });
  }
  expect((await plugin.post('/VolumeDriver.List', '', 'GET')).status).toBe(404);
});

test('a plugin takes nothing that is in use, is not its own, or does not fit', async () => {
  const sandbox = new Sandbox();
  const plugin = await new Plugin(sandbox).start();
  writeFileSync(sandbox.path('file'), 'kept');
  mkdirSync(sandbox.path('open'));
  chmodSync(sandbox.path('open'), 0o1777);
  for (const [socket, state, status, message] of [
    ['other.sock', plugin.state, 1, /another volume plugin or CSI driver is using/],
    [plugin.socket, 'other', 1, /another program is listening/],
    ['file', 'other', 1, /file exists and is not a socket/],
    ['s'.repeat(108), 'other', 1, /at most 107 bytes/],
    ['other.sock', 'open', 1, /that nobody else can write to/],
    ['other.sock', 'file', 1, /cannot use .*file as the state directory/],
    ['other.sock', '', 2, /--state: the path is empty/],
  ]) {
    const result = await sandbox.swapfs('volume-plugin', '--socket', socket, '--state', state);
    expect(result).toMatchObject({ status, stderr: expect.stringMatching(message) });
  }
  expect(readFileSync(sandbox.path('file'), 'utf8')).toBe('kept');
  expect(await plugin.names()).toEqual([]);
});

test('version 1 of the state file is read, and is what is written', async () => {
  const { plugin, file } = withState(VERSION_1);
  const { ino } = statSync(file);
  writeState(file, readState(file, checkedNamedVolume));
  expect(readFileSync(file, 'utf8')).toBe(VERSION_1);
  expect(statSync(file).ino, 'the file is replaced, not written over').not.toBe(ino);
  await plugin.start();
  expect(await plugin.inspect('scratch')).toMatchObject({ mounted: false, health: 'unmounted' });
});

test('a state file that cannot be written fails the call and changes nothing', async () => {
  const { plugin, file } = withState(VERSION_1);
  await plugin.start();
  mkdirSync(`${file}.${plugin.process.child.pid}.new`);
  expect(await plugin.refusal('Create', { Name: 'v' })).toMatch(/^cannot write the state file/);
  expect(await plugin.names()).toEqual(['scratch']);
  expect(readFileSync(file, 'utf8')).toBe(VERSION_1);
});

test.each([
  ['is truncated', VERSION_1.slice(0, 40), /JSON/],
  ['is newer', VERSION_1.replace('1', '2'), /it has version 2, and this release reads 1/],
  ['has half an owner', VERSION_1.replace('"name"', '"ownership": { "uid": 1 }, "name"'), /ownership/],
  ['has no version', '[]', /it has no version/],
  ['has a path for a name', VERSION_1.replace('scratch', '../x'), /"..\/x" is not a volume name/],
])('the plugin does not start on a state file that %s, and leaves it alone', async (_, text, message) => {
  const { sandbox, plugin, file } = withState(text);
  const { status, stderr } = await sandbox.swapfs('volume-plugin', '--socket', plugin.socket, '--state', plugin.state);
  expect(status).toBe(1);
  expect(stderr).toContain(`cannot read the state file ${file}`);
  expect(stderr).toMatch(message);
  expect(readFileSync(file, 'utf8')).toBe(text);
});

test('systemd is told that the plugin is ready, and the socket answers by then', async () => {
  const sandbox = new Sandbox();
  const plugin = new Plugin(sandbox);
  // Stands in for systemd's program. It records its arguments only if the socket accepts a connection.
  const standIn = `#!${process.execPath}
    require('net').connect(process.env.SOCKET, () => {
      require('fs').writeFileSync('told', process.argv.slice(2).join());
      process.exit();
    });`;
  writeFileSync(sandbox.path('systemd-notify'), standIn, { mode: 0o755 });
  Object.assign(sandbox.env, { NOTIFY_SOCKET: 'unused', SOCKET: plugin.socket, PATH: sandbox.directory });
  await plugin.start();
  await expect.poll(() => readFileSync(sandbox.path('told'), 'utf8')).toBe('--ready');
});
