import { expect, test } from 'vitest';
import { RENAME_EXCHANGE, RENAME_WHITEOUT } from '../../src/fs/tree.js';
import { verifyFileSystem } from '../../src/fs/verify.js';
import { codeThrownBy, createFileSystem } from '../support/memory.js';

const ROOT = 1;
const FILE = { mode: 0o100644, uid: 0, gid: 0 };
const DIRECTORY = { ...FILE, mode: 0o40755 };

function openFile(fs, parent, name) {
  const ino = fs.tree.create(parent, name, FILE);
  fs.files.open(ino);
  return ino;
}

test.each(['free', 'taken'])('a rename to a %s name can leave a whiteout', (target) => {
  const fs = createFileSystem();
  const moved = fs.tree.create(ROOT, 'd', DIRECTORY);
  fs.tree.create(ROOT, 'taken', DIRECTORY);
  fs.tree.rename(ROOT, 'd', ROOT, target, RENAME_WHITEOUT, { uid: 5, gid: 6 });
  expect(fs.tree.lookup(ROOT, target)).toBe(moved);
  expect(fs.stat(fs.tree.lookup(ROOT, 'd'))).toMatchObject({ mode: 0o20000, device: 0, uid: 5, gid: 6, linkCount: 1 });
  verifyFileSystem(fs);
});

test.each([{ maxFiles: 2 }, { maxMetadataBytes: 40 }])('a whiteout that exceeds %o changes nothing', (limit) => {
  const fs = createFileSystem(limit);
  const ino = fs.tree.create(ROOT, 'a', FILE);
  const rename = (flags) => codeThrownBy(() => fs.tree.rename(ROOT, 'a', ROOT, 'b', flags));
  expect([RENAME_WHITEOUT, RENAME_WHITEOUT | RENAME_EXCHANGE].map(rename)).toEqual(['ENOSPC', 'EINVAL']);
  expect(fs.tree.pathOf(ino)).toBe('/a');
  verifyFileSystem(fs);
});

test('a deleted or replaced file keeps its last path while it is open', () => {
  const fs = createFileSystem();
  const { tree } = fs;
  const inner = tree.create(tree.create(ROOT, 'top', DIRECTORY), 'inner', DIRECTORY);
  const files = [openFile(fs, inner, 'deleted'), openFile(fs, ROOT, 'replaced'), tree.createUnnamed(ROOT, FILE)];
  tree.create(inner, 'new', FILE);
  const describe = (ino) => [tree.pathOf(ino), tree.lastPathOf(ino), tree.topLevelOf(ino)];
  expect(describe(files[0])).toEqual(['/top/inner/deleted', '/top/inner/deleted', 'top']);
  tree.unlink(inner, 'deleted');
  tree.rename(inner, 'new', ROOT, 'replaced', 0);
  expect(files.map(describe)).toEqual([
    [undefined, '/top/inner/deleted', 'top'],
    [undefined, '/replaced', ''],
    [undefined, undefined, undefined],
  ]);
  verifyFileSystem(fs);
  for (const ino of files) fs.files.release(ino);
  expect(fs.inodes.lastPaths.usedBytes).toBe(0);
});

test('a last path is bounded, keeps both its ends, and never exceeds the budget', () => {
  const fs = createFileSystem();
  let parent = fs.tree.create(ROOT, 'top', DIRECTORY);
  for (let depth = 0; depth < 100; depth++) parent = fs.tree.create(parent, 'd'.repeat(200), DIRECTORY);
  const [first, second] = ['first', 'second'].map((name) => openFile(fs, parent, name));
  fs.tree.unlink(parent, 'first');
  expect(fs.tree.lastPathOf(first)).toMatch(/^\/top\/.{4000,4096}\/first$/);
  fs.budget.limitBytes = fs.budget.usedBytes;
  fs.tree.unlink(parent, 'second');
  expect(fs.tree.lastPathOf(second)).toBeUndefined();
  verifyFileSystem(fs);
});

test('the limit on files can change, but not to below those in use', () => {
  const fs = createFileSystem({ maxFiles: 1 });
  fs.setLimits(3);
  fs.tree.create(ROOT, 'a', FILE);
  expect([codeThrownBy(() => fs.setLimits(1)), fs.usage().totalFiles]).toEqual(['EINVAL', 3]);
});
