// Recent kernels drop pages before such a write by themselves, so only a stand-in shows all of the driver's part.
import { constants } from 'node:fs';
import { expect, test } from 'vitest';
import { InitFlag, Opcode, ReadFlag, WriteFlag } from '../../src/fuse/direct/wire/protocol.js';
import { connect, words } from '../support/kernel-stand-in.js';
import { PAGE } from '../support/memory.js';
import { inProject, mountTest, Sandbox } from '../support/sandbox.js';

const { O_RDONLY, O_WRONLY, O_RDWR, O_APPEND, O_SYNC, O_DSYNC } = constants;

const turn = () => new Promise(setImmediate);

function oneFile({ writebackCache = false } = {}) {
  const { ask, open, textOf, create, answers, invalidations } = connect({ holdsInvalidations: true, writebackCache });
  ask(Opcode.INIT, 0, words(7, 38, 0, InitFlag.WRITEBACK_CACHE));
  const ino = create('f');
  const size = () => ask(Opcode.GETATTR, ino).body.readUInt32LE(24);
  /** The pages that had to be dropped before a write was answered, if any. */
  const droppedFor = async (id) => {
    await turn();
    const invalidation = invalidations.shift();
    expect(answers.has(id)).toBe(invalidation === undefined);
    invalidation?.finish();
    await turn();
    expect(answers.get(id).errno).toBe(0);
    return invalidation && [invalidation.first, invalidation.end];
  };
  return { open: (flags) => open(ino, flags), textOf, size, droppedFor };
}

test.each([
  [O_WRONLY, true],
  [O_WRONLY | O_APPEND, false],
  [O_WRONLY | O_SYNC, false],
  [O_WRONLY | O_DSYNC, false],
  [O_RDWR, false],
  [O_RDONLY, false],
])('open flags %i pass the cache by: %s', (flags, bypasses) => {
  expect(oneFile().open(flags).bypasses).toBe(bypasses);
  expect(oneFile({ writebackCache: true }).open(flags).bypasses).toBe(false);
});

test('a writer uses the cache if the file is open already, or not empty', () => {
  const { open } = oneFile();
  const [first, second] = [open(O_WRONLY), open(O_WRONLY)];
  for (const handle of [first, second]) handle.close();
  const third = open(O_WRONLY);
  third.write(0, 'a');
  third.close();
  expect([first, second, third, open(O_WRONLY)].map(({ bypasses }) => bypasses)).toEqual([true, false, true, false]);
});

test('a write at the end waits only if its page has been read, or written through the cache', async () => {
  const { open, droppedFor } = oneFile();
  const [writer, other] = [open(O_WRONLY), open(O_RDWR)];
  expect(await droppedFor(writer.write(PAGE, 'a'))).toBe(undefined);
  other.read(0, PAGE);
  other.read(PAGE, PAGE, ReadFlag.LOCK_OWNER);
  expect(await droppedFor(writer.write(PAGE + 1, 'b'))).toBe(undefined);
  other.read(PAGE, PAGE);
  expect(await droppedFor(writer.write(PAGE + 2, 'c'))).toEqual([1, 2]);
  expect(await droppedFor(writer.write(PAGE + 3, 'd'))).toBe(undefined);
  other.write(PAGE + 4, 'e');
  expect(await droppedFor(writer.write(PAGE + 5, 'f'))).toEqual([1, 2]);
});

test('an overwrite spares the pages of a reader, and with none drops the rest at once', async () => {
  const { open, droppedFor } = oneFile();
  const [writer, reader] = [open(O_WRONLY), open(O_RDONLY)];
  writer.write(7 * PAGE, 'a');
  reader.read(0, 8 * PAGE);
  expect(await droppedFor(writer.write(3 * PAGE - 1, 'ab'))).toEqual([2, 4]);
  reader.close();
  expect(await droppedFor(writer.write(5 * PAGE, 'a'))).toEqual([5, 8]);
  expect(await droppedFor(writer.write(6 * PAGE, 'a'))).toBe(undefined);
  expect(await droppedFor(writer.write(PAGE, 'a'))).toEqual([1, 5]);
});

test('writes that overlap in time all wait, and each shows its size once its page is dropped', async () => {
  const { open, size, droppedFor } = oneFile();
  const [writer, reader] = [open(O_WRONLY), open(O_RDONLY)];
  writer.write(0, 'a');
  reader.read(0, PAGE);
  const ids = [writer.write(1, 'b'), writer.write(2, 'c')];
  expect([size(), await droppedFor(ids[0]), size(), await droppedFor(ids[1]), size()]).toEqual([
    1,
    [0, 1],
    2,
    [0, 1],
    3,
  ]);
});

test('a mapped page that is written back meanwhile undoes the write only if it was fetched after it', async () => {
  const { open, textOf, droppedFor } = oneFile();
  const [writer, mapper] = [open(O_WRONLY), open(O_RDWR)];
  const writeBack = (page, letter) => mapper.write(page * PAGE, letter.repeat(PAGE), WriteFlag.FROM_CACHE);
  mapper.write(0, '.'.repeat(3 * PAGE));
  const id = writer.write(PAGE - 2, 'abcd');
  for (const page of [0, 1, 2]) writeBack(page, 'm');
  expect(textOf(mapper.read(0, 3 * PAGE, ReadFlag.LOCK_OWNER))).toBe(
    `${'m'.repeat(PAGE - 2)}abcd${'m'.repeat(2 * PAGE - 2)}`,
  );
  mapper.read(PAGE, PAGE);
  for (const page of [0, 1]) writeBack(page, 'n');
  await droppedFor(id);
  expect(textOf(mapper.read(PAGE - 3, 5))).toBe('nabnn');
});

mountTest.each([
  ['reread', 1000],
  ['follow', 8000],
  ['mapping', 1000],
])('threads that opened the file later never notice: %s', async (scenario, rounds) => {
  const sandbox = new Sandbox();
  await sandbox.mount('--driver direct --memory 64K --swap a:1M');
  expect(await sandbox.sh('"$1" "$2" mnt/f "$3"', inProject('test/build/races'), scenario, rounds)).toBe('0\n');
  await sandbox.expectSound();
});
