import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { inProject, mountTest, rootTest, Sandbox } from '../support/sandbox.js';

const oneLine = (text) => expect.stringMatching(new RegExp(`^swapfs: [^\n]*${text}[^\n]*\n$`));

mountTest.each([
  ['mount new/mnt --memory 12Q', 2, '--memory: "12Q" is not a size'],
  ['mount mnt --swap a:1M --swap b:lots', 2, '"lots" is not a size'],
  ['mount mnt --swap a:1M --no-swap', 2, 'exclude each other'],
  ['mount mnt --page-out never', 2, 'not one of close, pressure'],
  ['mount mnt --max-files 0', 2, 'not a count'],
  ['mount mnt --frobnicate', 2, 'unknown option'],
  ['mount', 2, 'missing required argument'],
  ['swapon mnt a:huge', 2, 'not a size'],
  ['mount precious', 1, 'precious is not a directory'],
  ['mount new/mnt --swap a:1M --swap precious:1M', 1, 'precious holds data'],
  ['mount new/mnt --swap a:1M --swap ./a', 1, 'already in use'],
  ['mount new/mnt --swap new/mnt/a:1M', 1, 'inside the mount'],
  ['mount mnt --swap a:5T --swap b:5T', 1, 'less than 8 TiB'],
  ['mount mnt --swap a', 1, 'give a size'],
  ['mount mnt --driver fuse-native --allow-other', 1, 'needs the direct driver'],
  ['mount mnt --max-files 1G', 2, 'limit of 16000000'],
  ['mount mnt --config missing', 1, 'cannot read the settings file'],
  ['umount .', 1, 'not a swapfs mount point'],
  ['status missing', 1, 'not a swapfs mount point'],
  ['explain precious', 1, 'not in a swapfs mount'],
])('swapfs %s gets one message and changes nothing', async (line, status, message) => {
  const sandbox = new Sandbox();
  await sandbox.sh('echo data > precious');
  expect(await sandbox.swapfs(...line.split(' '))).toEqual({ status, stdout: '', stderr: oneLine(message) });
  expect(await sandbox.sh('find . -mindepth 1 ! -name "swapfs-[0-9]*"; cat precious')).toBe('./precious\ndata\n');
});

mountTest('a mount point in use, and a swap file in use, are refused', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--swap a:1M');
  expect((await sandbox.swapfs('mount', 'mnt', '--swap', 'b:1M')).stderr).toEqual(oneLine('already mounted'));
  expect((await sandbox.swapfs('mount', 'other', '--swap', 'a')).stderr).toEqual(oneLine('already in use'));
  expect(readdirSync(sandbox.directory).filter((name) => !name.startsWith('swapfs-'))).toEqual(['a', 'mnt']);
  await sandbox.expectSound();
});

mountTest('a missing fusermount is named, by mount and by doctor', async () => {
  const sandbox = new Sandbox();
  expect((await sandbox.swapfs('doctor')).status).toBe(0);
  sandbox.env.PATH = sandbox.directory;
  // With the addon, root mounts by itself.
  sandbox.env.SWAPFS_NO_ADDON = '1';
  expect(await sandbox.swapfs('mount', 'mnt', '--driver', 'fuse-native', '--swap', 'a:1M')).toMatchObject({
    status: 1,
    stderr: oneLine('install the package fuse3'),
  });
  expect(await sandbox.swapfs('doctor')).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/missing +fusermount .*fuse3/),
  });
});

mountTest('doctor finds saved settings that cannot work', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('swapfs config set swap missing/a:1M');
  expect(await sandbox.swapfs('doctor')).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/missing +settings/),
  });
});

rootTest('a missing /dev/fuse is named', async () => {
  const sandbox = new Sandbox();
  const script = 'mount -t tmpfs none /dev; "$SWAPFS_NODE" "$SWAPFS_CLI" mount mnt --swap a:1M';
  expect(await sandbox.inNamespace(script)).toMatchObject({
    status: 1,
    stderr: oneLine('/dev/fuse.*modprobe'),
  });
  expect(readdirSync(sandbox.directory)).toEqual([]);
});

mountTest('a default directory that others can enter is refused', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('mkdir -m 777 "swapfs-$(id -u)"');
  expect((await sandbox.swapfs('mount', 'mnt')).stderr).toEqual(oneLine('mode 0700'));
});

test('the help, the reference and the man page name every command and flag', async () => {
  const sandbox = new Sandbox();
  const { version } = JSON.parse(readFileSync(inProject('package.json'), 'utf8'));
  expect(await sandbox.swapfs('--version')).toEqual({ status: 0, stdout: `${version}\n`, stderr: '' });
  const manual = await sandbox.bash('MANWIDTH=999 man --warnings -l "$1"', inProject('docs/swapfs.1'));
  expect(manual.stderr).toBe('');
  const commands = (await sandbox.swapfs('--help')).stdout
    .match(/^ {2}(?!help)[a-z][a-z-]+/gm)
    .map((name) => name.trim());
  expect(commands).toEqual(expect.arrayContaining(['mount', 'run', 'completion']));
  for (const command of commands) {
    const flags = (await sandbox.swapfs(command, '--help')).stdout.match(/(?<=^ {2})--[a-z-]+/gm) ?? [];
    for (const word of [command, ...flags]) {
      expect(manual.stdout).toContain(word);
      expect(readFileSync(inProject('docs/commands.md'), 'utf8')).toContain(word);
    }
  }
});
