import { expect, test } from 'vitest';
import { Field } from '../../src/fs/inode-table.js';
import { cursorOf, epochOf, MAX_EPOCH, positionOf } from '../../src/fs/scan-cursor.js';
import { verifyFileSystem } from '../../src/fs/verify.js';
import { createFileSystem } from '../support/memory.js';
import { Random } from '../support/random.mjs';

const ROOT = 1;
const FILE = { mode: 0o100644, uid: 0, gid: 0 };

/** Reads one name a call, and keeps nothing but the cursor. */
function* scan(fs) {
  for (let cursor = 0, count = 0; count < 10_000; count++) {
    let found: string;
    fs.tree.list(ROOT, cursor, (name, _, resumeAt) => {
      [found, cursor] = [name, resumeAt];
      return false;
    });
    if (found === undefined) return;
    if (found !== '.' && found !== '..') yield found;
  }
  throw new Error('the scan does not end');
}

/** Every other position is vacant, so new entries land among the old. */
function directoryWithGaps() {
  const fs = createFileSystem();
  const names = Array.from({ length: 40 }, (_, index) => `f${index}`);
  for (const name of names.flatMap((kept) => [kept, `${kept}-gap`])) fs.tree.create(ROOT, name, FILE);
  for (const name of names) fs.tree.unlink(ROOT, `${name}-gap`);
  return { fs, names };
}

test.each([
  ['creates a file', ({ tree }, name) => tree.create(ROOT, `${name}+`, FILE)],
  ['renames the entry', ({ tree }, name) => tree.rename(ROOT, name, ROOT, `${name}+`, 0)],
  ['creates a file and lists the directory', (fs, name) => [fs.tree.create(ROOT, `${name}+`, FILE), ...scan(fs)]],
  [
    'unlinks the entry and makes two',
    ({ tree }, name) => [tree.unlink(ROOT, name), tree.create(ROOT, name, FILE), tree.create(ROOT, `${name}+`, FILE)],
  ],
])('a scan that %s for each entry sees just those that were there, oldest first', (_, change) => {
  const { fs, names } = directoryWithGaps();
  const seen = [];
  for (const name of scan(fs)) {
    seen.push(name);
    change(fs, name);
  }
  expect(seen).toEqual(names);
  expect([...scan(fs)]).toContain('f39+');
  verifyFileSystem(fs);
});

test('a scan sees nothing of a directory that was emptied and filled again', () => {
  const { fs, names } = directoryWithGaps();
  const running = scan(fs);
  running.next();
  for (const name of names) fs.tree.unlink(ROOT, name);
  for (const name of names) fs.tree.create(ROOT, name, FILE);
  expect([...running]).toEqual([]);
});

test('scans stay right when the count of epochs starts over', () => {
  const { fs, names } = directoryWithGaps();
  fs.inodes.table.set(ROOT, Field.pastEpochs, MAX_EPOCH - 1);
  fs.tree.create(ROOT, 'late', FILE);
  const seen = [];
  for (const name of scan(fs)) seen.push(name) && fs.tree.create(ROOT, `${name}+`, FILE);
  expect(seen.sort()).toEqual([...names, 'late'].sort());
  expect([...scan(fs)].length).toBe(82);
});

test('a cursor holds any epoch and position exactly, and small ones in 31 bits', () => {
  const random = new Random(1);
  const pairs = Array.from({ length: 1000 }, () => [random.below(MAX_EPOCH), random.below(2 ** 26)]);
  for (const [epoch, position] of [...pairs, [MAX_EPOCH, 2 ** 26 - 1]]) {
    const cursor = cursorOf(epoch, position);
    expect([Number.isSafeInteger(cursor), epochOf(cursor), positionOf(cursor)]).toEqual([true, epoch, position]);
  }
  expect(cursorOf(32_767, 65_535)).toBe(2 ** 31 - 1);
});

test.each([
  [true, [], { linkCount: 2, size: 40 }],
  [false, ['.swap'], { linkCount: 3, size: 60 }],
])('a directory with unlisted=%s is found by name, and counted only if listed', (unlisted, listed, stat) => {
  const fs = createFileSystem();
  const ino = fs.tree.create(ROOT, '.swap', { ...FILE, mode: 0o40500, immutable: true, unlisted });
  expect([[...scan(fs)], fs.tree.lookup(ROOT, '.swap'), fs.tree.pathOf(ino)]).toEqual([listed, ino, '/.swap']);
  expect(fs.stat(ROOT)).toMatchObject(stat);
  verifyFileSystem(fs);
});
