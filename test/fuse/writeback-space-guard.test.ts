import { constants } from 'node:fs';
import { totalmem } from 'node:os';
import { expect, test } from 'vitest';
import { Opcode } from '../../src/fuse/direct/wire/protocol.js';
import { connect, words } from '../support/kernel-stand-in.js';
import { PAGE } from '../support/memory.js';

const MIB = 1 << 20;
const MARGIN = totalmem() / 200 + 32 * MIB;

/** A mount with the write-back cache, a file to copy, and this much room besides. */
function withRoom(freeBytes) {
  const kernel = connect({ writebackCache: true, poolPages: Math.ceil((freeBytes + 8 * MIB) / PAGE) });
  const { ask, send, create, open, state, answers } = kernel;
  ask(Opcode.INIT, 0, words(7, 41, 0, 0));
  const filled = (name, mib) => {
    const ino = create(name);
    state.fs.files.store(ino, Buffer.alloc(mib * MIB, 1), 0);
    return ino;
  };
  const source = filled('source', 8);
  const copyMib = async (...targets) => {
    const ids = targets.map((target) =>
      send(Opcode.COPY_FILE_RANGE, source, words(0, 0, 0, 0, target, 0, 0, 0, 0, 0, 8 * MIB, 0, 0, 0)),
    );
    await expect.poll(() => ids.every((id) => answers.has(id))).toBe(true);
    const bytesOf = ({ errno, body }) => (errno ? 0 : body.readUInt32LE(0));
    return ids.reduce((sum, id) => sum + bytesOf(answers.get(id)), 0) / MIB;
  };
  const writer = () => {
    const ino = create('beside');
    return { ino, ...open(ino, constants.O_WRONLY) };
  };
  return { create, filled, copyMib, writer, gate: kernel.session.kernelCache.gate };
}

test('copies that run at once leave the margin to the writes that the kernel holds', async () => {
  const { create, copyMib, writer } = withRoom(MARGIN + 20 * MIB);
  writer();
  const atOnce = await copyMib(...[...'abcdefgh'].map(create));
  expect(atOnce).toBeGreaterThanOrEqual(16);
  // What they did not take is offered again.
  expect(atOnce + (await copyMib(create('last')))).toBe(20);
});

test('a copy that only overwrites keeps no room from another', async () => {
  const { create, filled, copyMib, writer } = withRoom(MARGIN + 16 * MIB);
  writer();
  expect(await copyMib(filled('old', 8), create('new'))).toBe(16);
});

test('writes must ask as soon as a copy that is under way could bring the room down to the margin', async () => {
  const { create, copyMib, writer, gate } = withRoom(MARGIN + 9 * MIB);
  const { ino, write } = writer();
  const copied = copyMib(create('copy'));
  write(0, 'x'.repeat(MIB));
  write(MIB, 'x'.repeat(MIB));
  expect(gate.guards(ino)).toBe(true);
  await copied;
});

test('a write is not granted the room of a copy that is under way', async () => {
  const { create, copyMib, writer, gate } = withRoom(9 * MIB);
  const copied = copyMib(create('copy'));
  await expect(gate.admit(writer().ino, 1)).rejects.toMatchObject({ code: 'ENOSPC' });
  expect(await copied).toBe(8);
});
