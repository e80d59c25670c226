import { expect, test } from 'vitest';
import { createFileSystem } from '../support/memory.js';

const ROOT = 1;
const FILE = { mode: 0o100644, uid: 0, gid: 0 };
const BYTE = Buffer.of(1);

/** Each reading of this clock is 1000 ns later than the last. `times` gives a file's mtime and ctime in ns. */
function withOpenFile() {
  const clock = {
    readings: 0,
    next: () => ++clock.readings && clock.recent(),
    recent: () => ({ seconds: 0, nanoseconds: clock.readings * 1000 }),
  };
  const fs = createFileSystem({ stamps: clock });
  const ino = fs.tree.create(ROOT, 'f', FILE);
  fs.files.open(ino);
  const times = () => [fs.stat(ino).mtime.nanoseconds, fs.stat(ino).ctime.nanoseconds];
  return { fs, ino, clock, times };
}

test('a run of writes reads the clock once, and again after a stat or an open', () => {
  const { fs, ino, clock } = withOpenFile();
  const readingsOfRun = () => {
    const before = clock.readings;
    for (let count = 0; count < 5; count++) fs.files.write(ino, BYTE, count);
    return clock.readings - before;
  };
  expect([readingsOfRun(), readingsOfRun()]).toEqual([1, 0]);
  fs.stat(ino);
  expect(readingsOfRun()).toBe(1);
  fs.files.open(ino);
  expect(readingsOfRun()).toBe(1);
});

test('each change of attributes moves the change time, although the clock is not read', () => {
  const { fs, ino, clock, times } = withOpenFile();
  const [[created], readings] = [times(), clock.readings];
  fs.change(ino, { mode: 0o600 });
  fs.change(ino, { uid: 1 });
  expect([times(), clock.readings]).toEqual([[created, created + 2], readings]);
});

test("with the write-back cache only the kernel moves a file's times, and we still move a directory's", () => {
  const { fs, ino, times } = withOpenFile();
  fs.times.leaveFileTimesToKernel();
  const [before, directoryBefore] = [times(), fs.stat(ROOT).mtime];
  fs.files.write(ino, BYTE, 0);
  fs.change(ino, { size: 9 });
  fs.tree.link(ino, ROOT, 'g');
  expect(times()).toEqual(before);
  expect(fs.stat(ROOT).mtime).not.toEqual(directoryBefore);
  fs.change(ino, { mtime: { seconds: 0, nanoseconds: 7 }, ctime: { seconds: 0, nanoseconds: 8 } });
  expect(times()).toEqual([7, 8]);
});
