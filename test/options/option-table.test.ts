import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { commander } from '../../src/cli/commander.js';
import { addMountFlags } from '../../src/cli/mount-flags.js';
import { checkOptions } from '../../src/options/mount-options.js';
import { parseOptionString } from '../../src/options/option-string.js';
import { OPTIONS } from '../../src/options/option-table.js';
import { parseOptionRecord } from '../../src/options/settings.js';
import { parseSettings } from '../../src/options/settings-text.js';
import { manualEntries, markdownTable } from '../support/option-pages.js';
import { inProject, mountTest, rootTest, Sandbox } from '../support/sandbox.js';

const SAMPLES = [
  ['fs', 'ext4', { fs: 'ext4' }],
  ['swap', '/a:1Mi', { swap: ['/a:1Mi'] }],
  ['no-swap', '', { swap: false }],
  ['memory', '512Mi', { memory: '512Mi' }],
  ['size', '2Gi', { size: '2Gi' }],
  ['page-out', 'pressure', { pageOut: 'pressure' }],
  ['overcommit', '', { overcommit: true }],
  ['no-overcommit', '', { overcommit: false }],
  ['compress', 'ZSTD', { compress: 'zstd' }],
  ['discard', '', { discard: true }],
  ['no-discard', '', { discard: false }],
  ['encrypt', '', { encrypt: true }],
  ['driver', 'direct', { driver: 'direct' }],
  ['writeback-cache', '', { writebackCache: true }],
  ['max-files', '2Ki', { maxFiles: 2048 }],
  ['allow-other', '', { allowOther: true }],
  ['show-control', '', { showControl: true }],
  ['force', '', { force: true }],
];

test('the samples cover every option', () => {
  expect(new Set(SAMPLES.flatMap(([, , meaning]) => Object.keys(meaning)))).toEqual(new Set(Object.keys(OPTIONS)));
});

test.each(SAMPLES)(
  '%s means the same as a flag, a setting, in -o, in a record and in an object',
  (key, value, meaning) => {
    const command = new commander.Command().exitOverride();
    const flags = addMountFlags(command);
    command.parse([`--${key}`, ...(value ? [value] : [])], { from: 'user' });
    expect(flags).toEqual(meaning);
    expect(parseSettings([`${key} = ${value || 'yes'}`], 'config')).toEqual(meaning);
    expect(parseOptionString(key.replaceAll('-', '_') + (value && `=${value}`))).toEqual({ flags: [], ...meaning });
    expect(parseOptionRecord({ [key]: value })).toEqual(meaning);
    expect(() => checkOptions(meaning, 'mount')).not.toThrow();
  },
);

test.each([
  [{ encrypt: 'false' }, 'encrypt: "false" is not a boolean'],
  [{ compress: 'gzip' }, 'compress: "gzip" is not one of off, auto, lz4, zstd'],
  [{ compress: true }, 'compress: true is not one of'],
  [{ memory: {} }, 'memory: this object is not a size'],
  [{ memory: Number.NaN }, 'memory: "NaN" is not a size'],
  [{ size: 100 }, 'less than one page'],
  [{ maxFiles: 1.5 }, 'maxFiles: 1.5 is not a whole number'],
  [{ swap: '/a:1M' }, 'is not a list'],
  [{ swap: [7] }, 'swap: 7 is not a swap file'],
  [{ swap: ['1G'] }, 'needs a path'],
  [{ onWarning: 'log' }, 'must be a function'],
  [{ showcontrol: undefined }, 'the nearest is "showControl"'],
  ['64M', 'must be an object'],
])('the object %j is refused with its cause', (options, message) => {
  expect(() => checkOptions(options, 'mount')).toThrow(message);
});

test('undefined is accepted for every option, and the swap system takes only its own', () => {
  const unset = Object.fromEntries(Object.keys(OPTIONS).map((name) => [name, undefined]));
  expect(() => checkOptions(unset, 'mount')).not.toThrow();
  expect(() => checkOptions({ compress: 'lz4', discard: false }, 'swap system')).not.toThrow();
  expect(() => checkOptions({ size: '1G' }, 'swap system')).toThrow('size is an option of mount() only');
});

test('the types take undefined under exactOptionalPropertyTypes, and refuse wrong values', async () => {
  const sandbox = new Sandbox();
  mkdirSync(sandbox.path('node_modules'));
  symlinkSync(inProject(''), sandbox.path('node_modules/swapfs'));
  const unset = [...Object.keys(OPTIONS), 'onWarning'].map((name) => `${name}: undefined`).join(', ');
  const lines = [
    "import type { MountOptions, SwapSystemOptions } from 'swapfs';",
    `export const a: MountOptions = { ${unset} };`,
    'export const b: SwapSystemOptions = { swap: undefined, compress: undefined, memory: 1 };',
    "export const c: MountOptions = { compress: 'gzip' };",
    "export const d: SwapSystemOptions = { size: '1G' };",
  ];
  writeFileSync(sandbox.path('use.mts'), lines.join('\n'));
  const flags = '--noEmit --strict --exactOptionalPropertyTypes --skipLibCheck --module nodenext use.mts';
  const { stdout } = await sandbox.run(inProject('node_modules/.bin/tsc'), ...flags.split(' '));
  expect(stdout.match(/^use\.mts\(\d+/gm)).toEqual(['use.mts(4', 'use.mts(5']);
});

test('a switch and its opposite are one setting', async () => {
  expect(() => parseSettings(['discard = no', 'no-discard = yes'], 'config')).toThrow(
    'line 2: no-discard is set twice',
  );
  expect(() => parseOptionRecord({ encrypt: '', noencrypt: '' })).toThrow('given twice');
  const script = `swapfs config set discard yes; swapfs config set no-discard yes; swapfs config
    swapfs config get discard; swapfs config unset discard; swapfs config`;
  expect(await new Sandbox().sh(script)).toBe('no-discard = true\nfalse\n');
});

test('-o takes a remount with what mount(8) repeats from the mount table', () => {
  const text = 'rw,noatime,atime,relatime,user_id=0,group_id=0,default_permissions,max_read=4096,remount,size=2G';
  expect(parseOptionString(text)).toEqual({ flags: ['rw'], remount: true, size: '2G' });
  expect(() => parseOptionString('compress')).toThrow('-o compress: "" is not one of');
});

mountTest('a size alone is a swap file only if a file has that name', async () => {
  const sandbox = new Sandbox();
  for (const line of ['mount mnt --swap 1G', 'run --swap 512Mi:pri=1 true', 'swapon mnt 1G', 'config set swap 1G']) {
    const result = await sandbox.swapfs(...line.split(' '));
    expect(result, line).toMatchObject({ status: 2, stderr: expect.stringContaining('needs a path') });
  }
  await sandbox.sh('truncate -s 1M 1G');
  expect((await sandbox.mount('--swap 1G --swap 2G:1M')).swapFiles).toHaveLength(2);
});

rootTest('a home that is missing or closed holds no settings, but a closed settings file is an error', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh(
    'mkdir -m 700 closed; mkdir -p open/.config/swapfs; install -m 600 /dev/null open/.config/swapfs/config',
  );
  const program = `const { loadSettings } = await import(process.argv[1]);
    process.setuid(54321); delete process.env.XDG_CONFIG_HOME;
    for (const home of [undefined, '/dev/null', 'closed', 'open']) {
      if (home) process.env.HOME = home; else delete process.env.HOME;
      try { console.log(loadSettings(undefined)); } catch (error) { console.log(error.code); }
    }`;
  const module = inProject('dist/options/settings-file.js');
  expect(await sandbox.sh('"$SWAPFS_NODE" --input-type=module -e "$1" "$2"', program, module)).toBe(
    '{}\n{}\n{}\nEACCES\n',
  );
});

test.each([
  ['docs/commands.md', /(?<=<!-- From the table of options -->\n\n)[\s\S]*?(?=\n\n)/, markdownTable],
  ['docs/swapfs.1', /(?<=\.\\" From the table of options\n)[\s\S]*?(?=\n\.\\" End)/, manualEntries],
])('%s lists the options as the table declares them', async (page, part, render) => {
  const text = readFileSync(inProject(page), 'utf8');
  expect(text).toMatch(part);
  await expect(text.replace(part, render)).toMatchFileSnapshot(inProject(page));
});

test('a switch takes any value by its truth', () => {
  expect(() => checkOptions({ encrypt: 1, force: 0, overcommit: 'yes' }, 'mount')).not.toThrow();
});
