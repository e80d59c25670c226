import { readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseOptionString } from '../../src/options/option-string.js';
import { decodeLines, formatLine, parseLine, parseSettings } from '../../src/options/settings-text.js';
import { CLI, mountTest, rootTest, Sandbox } from '../support/sandbox.js';

/** Version 1, as released. It must read the same in every later release. */
const VERSION_1 = `version = 1
# a comment
memory = 512M
swap = /srv/é one.swap:1G:pri=2
swap = "/srv/#2.swap:2G"
page-out = pressure
encrypt = true
max-files = 2k
`;
const MEANING = {
  memory: '512M',
  swap: ['/srv/é one.swap:1G:pri=2', '/srv/#2.swap:2G'],
  pageOut: 'pressure',
  encrypt: true,
  maxFiles: 2048,
};

const read = (bytes) => parseSettings(decodeLines(Buffer.from(bytes)), 'config');
const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['as written', VERSION_1],
  ['with a byte-order mark', `\ufeff${VERSION_1}`],
  ['with CRLF', VERSION_1.replaceAll('\n', '\r\n')],
  ['with CR', VERSION_1.replaceAll('\n', '\r')],
  ['in UTF-16', utf16(`\ufeff${VERSION_1}`)],
  ['in big-endian UTF-16', utf16(`\ufeff${VERSION_1}`).swap16()],
  ['in UTF-16 without a mark', utf16(VERSION_1)],
  [
    'in other letter case',
    VERSION_1.replace('page-out = pressure', 'Page_Out = PRESSURE').replace('encrypt = true', 'ENCRYPT = Yes'),
  ],
  ['with stray spaces', VERSION_1.replaceAll(' = ', '\t=\u00a0 ').replaceAll('\n', '  \n\n ')],
  ['with comments after values', VERSION_1.replaceAll('\n', ' # why\n')],
  ['without its version', VERSION_1.replace('version = 1', '')],
])('a settings file reads the same %s', (_, bytes) => expect(read(bytes)).toEqual(MEANING));

test.each([
  ['\nmemroy = 1G', 'config, line 2: unknown setting "memroy"; the nearest is "memory"'],
  ['memory = lots', 'line 1: "lots" is not a size'],
  ['page-out =', 'page-out has no value'],
  ['memory 1G', 'expected "key = value"'],
  ['memory = 1G\nmemory = 2G', 'set twice'],
  ['swap = here:1G', 'starts with / or ~/'],
  ['future = x\nversion = 2', 'upgrade swapfs'],
  [Buffer.from('swap = /\xe9:1G', 'latin1'), 'save the file as UTF-8'],
])('%j is refused with its cause', (bytes, message) => expect(() => read(bytes)).toThrow(message));

test('any value survives being written and read', () => {
  const value = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.string({ unit: fc.constantFrom('"', "'", '#', ' ', '\\', '=', 'a', '\n', '\u2028') }),
  );
  fc.assert(
    fc.property(
      value.filter((text) => !text.includes('\ufffd')),
      (text) => {
        expect(parseLine(decodeLines(Buffer.from(formatLine({ key: 'swap', value: text })))[0]).value).toBe(text);
      },
    ),
    { numRuns: 1000 },
  );
});

test('config edits one line and keeps the rest', async () => {
  const sandbox = new Sandbox();
  const path = sandbox.path('config/swapfs/config');
  await sandbox.sh('swapfs config set memory 1G; printf "# mine\\nmemroy = 1\\n" >> "$1"', path);
  expect((await sandbox.swapfs('config')).stderr).toContain('line 4: unknown setting');
  await sandbox.sh(
    'swapfs config unset memroy; swapfs config set no-swap yes; swapfs config set swap a:1M b:2M; swapfs config set Memory 2G',
  );
  expect(readFileSync(path, 'utf8')).toBe(
    `version = 1\nmemory = 2G\n# mine\nswap = ${sandbox.path('a:1M')}\nswap = ${sandbox.path('b:2M')}\n`,
  );
  expect(await sandbox.sh('swapfs config get memory; swapfs config unset swap; swapfs config')).toBe(
    '2G\nmemory = 2G\n',
  );
  expect(await sandbox.swapfs('config', 'set', 'memory', 'lots')).toMatchObject({ status: 2 });
  writeFileSync(path, '#'.repeat(70_000));
  expect((await sandbox.swapfs('config')).stderr).toContain('over 64K');
});

mountTest('saved settings apply to the next mount, and flags win', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh(
    'for pair in "memory 64K" "swap saved:1M" "encrypt on" "overcommit on"; do swapfs config set $pair; done',
  );
  expect(await sandbox.mount('--memory 128K --no-encrypt')).toMatchObject({
    memory: { limitPages: 32 },
    swapFiles: [{ path: sandbox.path('saved') }],
    options: { encrypt: false, overcommit: true },
  });
  await sandbox.sh('swapfs umount mnt');
  expect(await sandbox.mount('--no-swap')).toMatchObject({ memory: { limitPages: 16 }, swapFiles: [] });
});

test("mount options take tmpfs's names, ours and the generic ones", () => {
  expect(
    parseOptionString(
      'rw,nofail,x-systemd.automount,noexec,mode=1777,nr_inodes=1k,page_out=pressure,encrypt,swap="/a,b:1M"',
    ),
  ).toEqual({
    flags: ['rw', 'noexec'],
    rootMode: 0o1777,
    maxFiles: 1024,
    pageOut: 'pressure',
    encrypt: true,
    swap: ['/a,b:1M'],
  });
  expect(parseOptionString('size=0,nr_inodes=0,noencrypt')).toEqual({ flags: [], encrypt: false });
  expect(() => parseOptionString('sise=1G')).toThrow('the nearest is "size"');
});

rootTest.each([
  ['mount -t fuse.swapfs', 'mount -t fuse.swapfs scratch mnt -o "$0"'],
  [
    'an fstab line',
    'echo "scratch $PWD/mnt fuse.swapfs defaults,nofail,$0 0 0" > fstab; mount -T fstab -a; mount -T fstab -a',
  ],
])('%s works', async (_, mount) => {
  const sandbox = new Sandbox();
  // mount(8) looks for swapfs on the system's path, so this namespace gets a directory of its own there.
  const script = `
    mkdir mnt bin; ln -s "$1" bin/swapfs; ln -s "$SWAPFS_NODE" bin/node; mount --bind bin /usr/local/sbin
    ${mount}
    stat -c '%a %u %g' mnt; stat -f -c '%b %c' mnt; findmnt -no SOURCE,FSTYPE mnt
    findmnt -no OPTIONS mnt | grep -o 'noexec\\|allow_other'
    "$1" umount mnt`;
  const options = 'size=8M,memory=1M,mode=0750,uid=12,gid=34,nr_inodes=1k,noexec';
  expect(await sandbox.inNamespace(script, options, CLI)).toEqual({
    status: 0,
    stdout: '750 12 34\n2048 1024\nscratch fuse.swapfs\nnoexec\nallow_other\n',
    stderr: '',
  });
});
