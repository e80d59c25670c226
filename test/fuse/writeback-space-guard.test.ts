import { constants } from 'node:fs';
import { constants as system } from 'node:os';
import { expect, test } from 'vitest';
import { GetattrFlag, Opcode } from '../../src/fuse/direct/wire/protocol.js';
import { connect, words } from '../support/kernel-stand-in.js';
import { PAGE } from '../support/memory.js';

const MIB = 1 << 20;
const { ENOSPC } = system.errno;

/** A mount with the write-back cache, a file of 8 MiB to copy, and this much room besides the headroom. */
function withRoom(mib) {
  const { ask, send, create, open, state, answers } = connect({
    writebackCache: true,
    poolPages: ((mib + 8) * MIB) / PAGE,
  });
  ask(Opcode.INIT, 0, words(7, 41, 0, 0));
  const filled = (name) => {
    const ino = create(name);
    state.fs.files.store(ino, Buffer.alloc(8 * MIB, 1), 0);
    return ino;
  };
  const source = filled('source');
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
    const { handle, write } = open(ino, constants.O_WRONLY);
    return { write, startWrite: () => ask(Opcode.GETATTR, ino, words(GetattrFlag.HANDLE, 0, handle, 0)).errno };
  };
  return { create, filled, copyMib, writer };
}

test('copies that run at once stay out of the headroom', async () => {
  const { create, copyMib } = withRoom(20);
  expect(await copyMib(...[...'abcdefgh'].map(create))).toBe(16);
});

test('a copy that only overwrites keeps no room from another', async () => {
  const { create, filled, copyMib } = withRoom(16);
  expect(await copyMib(filled('old'), create('new'))).toBe(16);
});

test('the room of a copy that is under way counts against writes', async () => {
  const { create, copyMib, writer } = withRoom(9);
  const { write, startWrite } = writer();
  const copied = copyMib(create('copy'));
  expect(startWrite()).toBe(0);
  write(0, 'x'.repeat(MIB));
  write(MIB, 'x'.repeat(MIB));
  expect(startWrite()).toBe(ENOSPC);
  await copied;
});
