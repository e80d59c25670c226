import { constants } from 'node:fs';
import { constants as system } from 'node:os';
import { describe, expect, test, vi } from 'vitest';
import { mustHold } from '../../src/base/errors.js';
import {
  InitFlag,
  Notify,
  Opcode,
  OpenFlag,
  ReadFlag,
  SEEK_DATA,
  SEEK_HOLE,
  SetattrFlag,
  WriteFlag,
} from '../../src/fuse/direct/wire/protocol.js';
import { connect, name, words } from '../support/kernel-stand-in.js';
import { PAGE } from '../support/memory.js';

const { O_RDONLY, O_WRONLY, O_RDWR } = constants;
const { EIO, ENOSPC, ENOSYS, ENXIO } = system.errno;

/** A mount of 16 pages that overcommits, with a file of 64 pages that is all hole. */
function withSparseFile(options = {}) {
  const kernel = connect({ overcommit: true, ...options });
  const ino = kernel.create('f');
  kernel.state.fs.change(ino, { size: 64 * PAGE });
  const errnoOf = (id) => kernel.answers.get(id).errno;
  const stat = () => {
    const { body } = kernel.ask(Opcode.GETATTR, ino, words(0, 0, 0, 0));
    return { isCached: body.readUInt32LE(0) > 0, pages: body.readUInt32LE(32) / 8 };
  };
  const seek = (offset, whence) => {
    const { errno, body } = kernel.ask(Opcode.LSEEK, ino, words(0, 0, offset, 0, whence, 0));
    return errno ? -errno : body.readUInt32LE(0);
  };
  return { ...kernel, ino, errnoOf, stat, seek };
}

test('a dropped file loses its cached pages at the first open that no mapping can be hurt by', () => {
  const { open, ino, session, notifications } = withSparseFile();
  const keeps = () => (open(ino, O_RDONLY).flags & OpenFlag.KEEP_CACHE) !== 0;
  const mapper = open(ino, O_RDWR);
  session.kernelCache.dropAtNextOpen(ino);
  expect([keeps(), notifications]).toEqual([true, []]);
  mapper.close();
  expect([keeps(), keeps()]).toEqual([false, true]);
});

test('an open that can map waits for an earlier one to drop the pages', async () => {
  const { open, send, answers, ino, session } = withSparseFile();
  session.kernelCache.dropAtNextOpen(ino);
  const dropper = open(ino, O_RDONLY);
  const id = send(Opcode.OPEN, ino, words(O_RDWR, 0));
  expect(answers.has(id)).toBe(false);
  dropper.close();
  await expect.poll(() => answers.get(id)?.errno).toBe(0);
});

test('a read of what a truncate cut off waits for the kernel to lower its size', async () => {
  const { open, ask, ino, textOf } = withSparseFile();
  const reader = open(ino, O_RDONLY);
  ask(Opcode.SETATTR, ino, words(SetattrFlag.SIZE, 0, 0, 0, PAGE, 0), Buffer.alloc(64));
  const [kept, cut] = [reader.read(0, 1), reader.read(PAGE, PAGE)];
  expect([textOf(kept), textOf(cut)]).toEqual(['\0', undefined]);
  await expect.poll(() => textOf(cut), { timeout: 60_000 }).toBe('');
});

test('a file has no holes while it may be mapped, and the kernel caches no attributes that show one', () => {
  const { open, ino, stat, seek, notifications } = withSparseFile();
  const view = () => [stat(), seek(5, SEEK_DATA), seek(5, SEEK_HOLE), seek(64 * PAGE, SEEK_HOLE)];
  const exact = [{ isCached: false, pages: 0 }, -ENXIO, 5, -ENXIO];
  open(ino, O_WRONLY);
  expect(view()).toEqual(exact);
  const mapper = open(ino, O_RDWR);
  expect(view()).toEqual([{ isCached: true, pages: 64 }, 5, 64 * PAGE, -ENXIO]);
  mapper.close();
  expect(view()).toEqual(exact);
  // Any other offset would invalidate data, which can hang.
  expect(notifications).toEqual([{ code: Notify.INVAL_INODE, ino, offset: -1n }]);
});

test('with the write-back cache, a seek in a file that is being written is left to the kernel', () => {
  const { open, ino, seek } = withSparseFile({ writebackCache: true });
  expect(seek(0, SEEK_HOLE)).toBe(0);
  open(ino, O_WRONLY);
  expect(seek(0, SEEK_HOLE)).toBe(-ENOSYS);
});

describe('a write-back that does not fit', () => {
  test('fails, stores each page that it can, and leaves the others reading as EIO', () => {
    const { open, ino, errnoOf, textOf, state } = withSparseFile();
    const [mapper, reader] = [open(ino, O_RDWR), open(ino, O_RDONLY)];
    mapper.write(19 * PAGE, 'old');
    expect(errnoOf(mapper.write(0, 'x'.repeat(20 * PAGE), WriteFlag.FROM_CACHE))).toBe(ENOSPC);
    const pages = Array.from({ length: 21 }, (_, page) => reader.read(page * PAGE, 1));
    expect(pages.map((id) => (errnoOf(id) === EIO ? '!' : textOf(id))).join('')).toBe(`${'x'.repeat(15)}!!!!x\0`);
    expect(state.vm.io.counters.lostPages).toBe(4);
  });

  test('makes holes of that file unmappable until there is room again', () => {
    const { open, ino, errnoOf, state } = withSparseFile();
    const mapper = open(ino, O_RDWR);
    const readHole = (flags = 0) => errnoOf(mapper.read(40 * PAGE, PAGE, flags));
    mapper.write(0, 'x'.repeat(16 * PAGE), WriteFlag.FROM_CACHE);
    expect(readHole()).toBe(0);
    mapper.write(16 * PAGE, 'x'.repeat(PAGE), WriteFlag.FROM_CACHE);
    expect([readHole(), readHole(ReadFlag.LOCK_OWNER), errnoOf(mapper.read(0, PAGE))]).toEqual([ENOSPC, 0, 0]);
    state.fs.files.allocate(ino, 3, 0, 4 * PAGE);
    expect(readHole()).toBe(0);
  });

  test('first waits for the room of a deleted file', () => {
    const { open, ino, create, ask, session, errnoOf, state } = withSparseFile();
    const old = create('old');
    state.fs.files.store(old, Buffer.alloc(16 * PAGE, 1), 0);
    ask(Opcode.UNLINK, 1, name('old'));
    const id = open(ino, O_RDWR).write(0, 'x'.repeat(PAGE), WriteFlag.FROM_CACHE);
    ask(Opcode.FORGET, old, words(1, 0));
    session.retryAfterForgets();
    expect([errnoOf(id), state.vm.io.counters.lostPages]).toEqual([0, 0]);
  });
});

test('a broken invariant gives EIO, and is logged with its stack', () => {
  const { open, ino, errnoOf, state, logged } = withSparseFile();
  vi.spyOn(state.vm.cache(ino), 'read').mockImplementationOnce(() => mustHold(false, () => 'planted'));
  expect(errnoOf(open(ino, O_RDONLY).read(0, PAGE))).toBe(EIO);
  expect(logged.join()).toMatch(/internal error .*invariant broken: planted at /);
});

test('a file that backs a block device is not cached, and a write that is lost succeeds and reads as EIO', () => {
  const { ask, open, ino, errnoOf, answers, stat } = withSparseFile({ backsBlockDevice: true });
  const { body } = ask(Opcode.INIT, 0, words(7, 38, 0, InitFlag.ASYNC_DIO));
  expect([body.readUInt32LE(12), body.readUInt16LE(16)]).toEqual([InitFlag.ASYNC_DIO, 1024]);
  const disk = open(ino, O_RDWR);
  expect([disk.flags & (OpenFlag.DIRECT_IO | OpenFlag.KEEP_CACHE), stat().pages]).toEqual([OpenFlag.DIRECT_IO, 0]);
  expect(answers.get(disk.write(0, 'x'.repeat(17 * PAGE))).body.readUInt32LE(0)).toBe(17 * PAGE);
  expect([15, 16].map((page) => errnoOf(disk.read(page * PAGE, PAGE)))).toEqual([0, EIO]);
  // The write reserve cannot answer this request, so the kernel must stop sending it.
  expect(ask(Opcode.GETXATTR, ino, words(0, 0), name('security.capability')).errno).toBe(system.errno.ENOSYS);
  // Zeroing works on a full mount, and frees the pages.
  expect([ask(Opcode.FALLOCATE, ino, words(0, 0, 0, 0, 64 * PAGE, 0, 0x11, 0)).errno, stat().pages]).toEqual([0, 0]);
});
