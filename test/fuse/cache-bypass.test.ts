// Recent kernels drop pages before such a write by themselves, so only a stand-in shows all of the driver's part.
import { constants } from 'node:fs';
import { expect, test } from 'vitest';
import { InitFlag, Opcode, SetattrFlag, WriteFlag } from '../../src/fuse/direct/protocol.js';
import { connect, words } from '../support/kernel-stand-in.js';
import { PAGE } from '../support/memory.js';
import { mountTest, Sandbox } from '../support/sandbox.js';

const { O_RDONLY, O_WRONLY, O_RDWR, O_APPEND, O_SYNC, O_DSYNC } = constants;

const turn = () => new Promise(setImmediate);

function oneFile({ writebackCache = false, pages = 0 } = {}) {
  const { ask, open, textOf, create, answers, invalidations } = connect({ holdsInvalidations: true, writebackCache });
  ask(Opcode.INIT, 0, words(7, 38, 0, InitFlag.WRITEBACK_CACHE));
  const ino = create('f');
  const resize = (size) => ask(Opcode.SETATTR, ino, words(SetattrFlag.SIZE, 0, 0, 0, size, 0), Buffer.alloc(64));
  resize(pages * PAGE);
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
  return { open: (flags) => open(ino, flags), textOf, resize, droppedFor };
}

test.each([
  [O_WRONLY, true],
  [O_WRONLY | O_APPEND, true],
  [O_WRONLY | O_SYNC, false],
  [O_WRONLY | O_DSYNC, false],
  [O_RDWR, false],
  [O_RDONLY, false],
])('open flags %i pass the cache by: %s', (flags, bypasses) => {
  expect(oneFile().open(flags).bypasses).toBe(bypasses);
  expect(oneFile({ writebackCache: true }).open(flags).bypasses).toBe(false);
});

test('a writer uses the cache if another handle does', () => {
  const { open } = oneFile();
  const [first, second, reader, late] = [open(O_WRONLY), open(O_WRONLY), open(O_RDONLY), open(O_WRONLY)];
  expect([first.bypasses, second.bypasses, late.bypasses]).toEqual([true, true, false]);
  for (const handle of [first, reader, late]) handle.close();
  expect(open(O_WRONLY).bypasses).toBe(true);
});

test('an append waits only if its page has been read, or written through the cache', async () => {
  const { open, droppedFor } = oneFile();
  const [writer, other] = [open(O_WRONLY), open(O_RDWR)];
  expect(await droppedFor(writer.write(PAGE, 'a'))).toBe(undefined);
  other.read(0, PAGE);
  expect(await droppedFor(writer.write(PAGE + 1, 'b'))).toBe(undefined);
  other.read(PAGE, PAGE);
  expect(await droppedFor(writer.write(PAGE + 2, 'c'))).toEqual([1, 2]);
  expect(await droppedFor(writer.write(PAGE + 3, 'd'))).toBe(undefined);
  other.write(PAGE + 4, 'e');
  expect(await droppedFor(writer.write(PAGE + 5, 'f'))).toEqual([1, 2]);
});

test('an overwrite spares the pages of a reader, and with none drops the rest at once', async () => {
  const { open, droppedFor } = oneFile({ pages: 8 });
  const [writer, reader] = [open(O_WRONLY), open(O_RDONLY)];
  expect(await droppedFor(writer.write(3 * PAGE - 1, 'ab'))).toEqual([2, 4]);
  reader.close();
  expect(await droppedFor(writer.write(5 * PAGE, 'a'))).toEqual([5, 8]);
  expect(await droppedFor(writer.write(6 * PAGE, 'a'))).toBe(undefined);
  expect(await droppedFor(writer.write(PAGE, 'a'))).toEqual([1, 5]);
});

test('after a truncation nothing is left to drop', async () => {
  const { open, resize, droppedFor } = oneFile({ pages: 8 });
  const writer = open(O_WRONLY);
  resize(0);
  expect(await droppedFor(writer.write(0, 'a'))).toBe(undefined);
});

test('a write that overtakes the dropping of its page waits too', async () => {
  const { open, droppedFor } = oneFile({ pages: 1 });
  const writer = open(O_WRONLY);
  const ids = [writer.write(0, 'a'), writer.write(1, 'b')];
  expect([await droppedFor(ids[0]), await droppedFor(ids[1])]).toEqual([
    [0, 1],
    [0, 1],
  ]);
});

test('mapped pages that are written back meanwhile do not undo the write', async () => {
  const { open, textOf, droppedFor } = oneFile({ pages: 3 });
  const [writer, mapper] = [open(O_WRONLY), open(O_RDWR)];
  const writeBack = (page, letter) => mapper.write(page * PAGE, letter.repeat(PAGE), WriteFlag.FROM_CACHE);
  const id = writer.write(PAGE - 2, 'abcd');
  for (const page of [0, 1, 2]) writeBack(page, 'm');
  await droppedFor(id);
  expect(textOf(mapper.read(0, 3 * PAGE))).toBe(`${'m'.repeat(PAGE - 2)}abcd${'m'.repeat(2 * PAGE - 2)}`);
  writeBack(1, 'n');
  expect(textOf(mapper.read(PAGE - 2, 4))).toBe('abnn');
});

mountTest('a write is seen at once while another process keeps reading the page', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--driver direct --memory 64K --swap a:1M');
  const script = `
    const fs = require('node:fs');
    const { Worker } = require('node:worker_threads');
    const [writer, reader] = [fs.openSync('mnt/f', 'w'), fs.openSync('mnt/f', 'r')];
    const reading = 'for (const b = Buffer.alloc(4); ; ) require("node:fs").readSync(+process.argv[2], b, 0, 4, 0)';
    const worker = new Worker(reading, { eval: true, argv: [reader] }).on('online', () => {
      const [written, read] = [new Uint32Array(1), new Uint32Array(1)];
      let stale = 0;
      while (++written[0] <= 3000) {
        fs.writeSync(writer, written, 0, 4, 0);
        fs.readSync(reader, read, 0, 4, 0);
        if (read[0] !== written[0]) stale++;
      }
      console.log(stale);
      worker.terminate();
    });`;
  expect(await sandbox.sh('"$SWAPFS_NODE" -e "$1"', script)).toBe('0\n');
  await sandbox.expectSound();
});
