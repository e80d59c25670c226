import {
  copyFileSync,
  existsSync,
  linkSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { expect, test } from 'vitest';
import { addSwapFiles, openSwapStorage } from '../../src/storage/open-storage.js';
import { encodeSignature } from '../../src/storage/signature.js';
import { AddressSpace } from '../../src/swap/address-space.js';
import { PAGE } from '../support/memory.js';
import { Sandbox } from '../support/sandbox.js';

/** Format 1, as released: not created by swapfs, inode 7, original size 8192. It must open in every later release. */
const SIGNATURE_V1 = '73776170667320737761702066696c65010000000000000007000000000000000020000000000000980c121a';

function setUp() {
  const sandbox = new Sandbox();
  const warnings = [];
  const rules = { admit() {}, warn: (message) => warnings.push(message), mount: { point: sandbox.path('mnt') } };
  const open = (name, slotCount?) => openSwapStorage({ path: sandbox.path(name), slotCount, priority: 0 }, rules);
  const write = (name, ...parts) => writeFileSync(sandbox.path(name), Buffer.concat(parts), { mode: 0o600 });
  return { sandbox, warnings, rules, open, write, path: (name) => sandbox.path(name) };
}

test('creates a missing file sparse and private, with one page for the signature, and deletes it on release', async () => {
  const { open, path } = setUp();
  const storage = await open('new', 1000);
  const { size, blocks, mode } = statSync(path('new'));
  expect([size, mode & 0o777]).toEqual([1001 * PAGE, 0o600]);
  expect(blocks).toBeLessThan(64);
  await storage.release();
  expect(existsSync(path('new'))).toBe(false);
});

test.each([
  [undefined, 9],
  [4, 4],
  [50, 50],
])('a file of zeros keeps its size and loses our data (asked for %s slots)', async (asked, slots) => {
  const { open, write, path } = setUp();
  write('old', Buffer.alloc(10 * PAGE + 7));
  const storage = await open('old', asked);
  expect(storage.slotCount).toBe(slots);
  storage.write(Buffer.alloc(slots * PAGE, 'secret'), 0);
  await storage.release();
  const left = readFileSync(path('old'));
  expect([left.length, left.includes('secret')]).toEqual([10 * PAGE + 7, false]);
  await (await open('old')).release();
});

test.each([0, 5_000_000, 8 * 2 ** 20 - 1])('refuses a file with one byte of data at %i, untouched', async (offset) => {
  const { open, write, path } = setUp();
  write('data', Buffer.alloc(offset), Buffer.from('x'));
  truncateSync(path('data'), 8 * 2 ** 20);
  const before = statSync(path('data'));
  await expect(open('data', 10)).rejects.toThrow(/holds data/);
  expect(statSync(path('data'))).toMatchObject({ size: before.size, mtimeMs: before.mtimeMs });
});

test('opens a file with a version 1 signature, and writes the same bytes', async () => {
  const { open, write } = setUp();
  const signature = Buffer.concat([Buffer.from(SIGNATURE_V1, 'hex')], PAGE);
  expect(encodeSignature({ created: false, inode: 7n, originalBytes: 8192 })).toEqual(signature);
  write('signed', Buffer.alloc(PAGE, 'left by a crash'), signature);
  const storage = await open('signed');
  expect(storage.slotCount).toBe(1);
  await storage.release();
});

test('refuses a signature from a later release, and one that is damaged', async () => {
  const { open, write } = setUp();
  const signature = () => encodeSignature({ created: true, inode: 1n, originalBytes: 0 });
  write('later', Buffer.alloc(PAGE), signature().fill(2, 16, 17));
  write('damaged', Buffer.alloc(PAGE), signature().fill(9, 25, 26));
  await expect(open('later')).rejects.toThrow(/format 2; upgrade/);
  await expect(open('damaged')).rejects.toThrow(/holds data/);
});

test('does not delete a copy of a file that it created', async () => {
  const { open, path } = setUp();
  const original = await open('original', 4);
  copyFileSync(path('original'), path('copy'));
  await original.release();
  await (await open('copy')).release();
  expect(statSync(path('copy')).size).toBe(5 * PAGE);
});

test('refuses a file that is in use, under any name, and wipes it for the names that stay', async () => {
  const { open, path } = setUp();
  const storage = await open('used', 4);
  storage.write(Buffer.alloc(PAGE, 'secret'), 0);
  linkSync(path('used'), path('hard'));
  symlinkSync('used', path('soft'));
  for (const name of ['used', 'hard', 'soft']) await expect(open(name)).rejects.toThrow(/already in use/);
  await storage.release();
  expect(readFileSync(path('hard')).includes('secret')).toBe(false);
});

test('refuses what is not a file, what is inside the mount, and a new file without a size', async () => {
  const { open, path } = setUp();
  mkdirSync(path('mnt'));
  mkdirSync(path('directory'));
  symlinkSync('mnt/later', path('dangling'));
  await expect(open('directory', 1)).rejects.toThrow(/neither a regular file/);
  await expect(open('mnt/x', 1)).rejects.toThrow(/inside the mount/);
  await expect(open('dangling', 1)).rejects.toThrow(/inside the mount/);
  await expect(open('new')).rejects.toThrow(/give a size/);
  await expect(open('missing/new', 1)).rejects.toThrow(/no such file or directory/);
});

test('changes no file when a later one is refused', async () => {
  const { sandbox, rules, write, path } = setUp();
  write('zeros', Buffer.alloc(3 * PAGE));
  write('data', Buffer.from('precious'));
  const specs = ['new', 'zeros', 'data'].map((name) => ({ path: path(name), slotCount: 8, priority: 0 }));
  await expect(addSwapFiles(new AddressSpace(1), specs, rules)).rejects.toThrow(/holds data/);
  expect(readdirSync(sandbox.directory).sort()).toEqual(['data', 'zeros']);
  expect(readFileSync(path('zeros')).equals(Buffer.alloc(3 * PAGE))).toBe(true);
});
