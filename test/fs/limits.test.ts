import { expect, test } from 'vitest';
import { verifyFileSystem } from '../../src/fs/verify.js';
import { codeThrownBy, createFileSystem } from '../support/memory.js';

const ROOT = 1;
const FILE = { mode: 0o100644, uid: 0, gid: 0 };

test('refuses files past the limit, and takes them again after a delete', () => {
  const fs = createFileSystem({ maxFiles: 2 });
  fs.tree.create(ROOT, 'a', FILE);
  expect(codeThrownBy(() => fs.tree.create(ROOT, 'b', FILE))).toBe('ENOSPC');
  fs.tree.unlink(ROOT, 'a');
  fs.tree.create(ROOT, 'b', FILE);
  expect(fs.usage()).toMatchObject({ totalFiles: 2, freeFiles: 0 });
});

test('names, links, symlinks and attributes share one budget, and a refusal changes nothing', () => {
  const fs = createFileSystem({ maxMetadataBytes: 200 });
  const long = 'x'.repeat(200);
  const ino = fs.tree.create(ROOT, 'a', FILE);
  const attempts = [
    () => fs.tree.create(ROOT, long, FILE),
    () => fs.tree.link(ino, ROOT, long),
    () => fs.tree.rename(ROOT, 'a', ROOT, long, 0),
    () => fs.tree.create(ROOT, 'l', { ...FILE, mode: 0o120777, symlinkTarget: long }),
    () => fs.inodes.attributes.set(ino, 'user.a', long, 0),
  ];
  expect(attempts.map(codeThrownBy)).toEqual(Array(5).fill('ENOSPC'));
  verifyFileSystem(fs);
  fs.tree.unlink(ROOT, 'a');
  expect(fs.budget.usedBytes).toBe(0);
});

test('what deleted entries leave in a directory counts until it is empty', () => {
  const fs = createFileSystem();
  const names = Array.from({ length: 100 }, (_, index) => `f${index + 100}`);
  for (const name of names) fs.tree.create(ROOT, name, FILE);
  for (const name of names.slice(0, -1)) fs.tree.unlink(ROOT, name);
  expect(fs.budget.usedBytes).toBe(4 + 32 + 99 * 12);
  fs.tree.unlink(ROOT, 'f199');
  expect(fs.budget.usedBytes).toBe(0);
});

test("a file's attribute names always fit one listxattr", () => {
  const fs = createFileSystem();
  const fill = () => {
    for (let index = 0; index < 1000; index++) fs.inodes.attributes.set(ROOT, `user.${index}`.padEnd(255, 'x'), '', 0);
  };
  expect([codeThrownBy(fill), fs.inodes.attributes.list(ROOT).length]).toEqual(['ENOSPC', 256]);
});

test('an inode number that is used again has a new generation', () => {
  const fs = createFileSystem();
  const before = fs.stat(fs.tree.create(ROOT, 'a', FILE));
  fs.tree.unlink(ROOT, 'a');
  const after = fs.stat(fs.tree.create(ROOT, 'b', FILE));
  expect([after.ino === before.ino, after.generation === before.generation]).toEqual([true, false]);
});

test('emptying a directory from its first entry looks at each position about once', () => {
  const fs = createFileSystem();
  const count = 5000;
  for (let index = 0; index < count; index++) fs.tree.create(ROOT, `f${index}`, FILE);
  const listing = fs.tree.entries.listings.get(ROOT);
  let looks = 0;
  listing.positions = new Proxy(listing.positions, {
    get: (target, key) => (key === 'length' || ++looks) && target[key],
  });
  for (let index = 0; index < count; index++) {
    fs.tree.list(ROOT, 2, (name) => Boolean(fs.tree.unlink(ROOT, name)));
  }
  expect(fs.tree.entries.countIn(ROOT)).toBe(0);
  expect(looks).toBeLessThan(6 * count);
});
