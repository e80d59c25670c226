import { constants } from 'node:fs';
import { totalmem } from 'node:os';
import { expect, test } from 'vitest';
import { Opcode } from '../../src/fuse/direct/wire/protocol.js';
import { connect, words } from '../support/kernel-stand-in.js';
import { PAGE } from '../support/memory.js';

const MIB = 1 << 20;
const MARGIN = totalmem() / 200 + 32 * MIB;

test('copies that run at once leave the margin to the writes that the kernel holds', async () => {
  const poolPages = Math.ceil((MARGIN + 28 * MIB) / PAGE);
  const { ask, send, create, open, volume, answers } = connect({ writebackCache: true, poolPages });
  ask(Opcode.INIT, 0, words(7, 41, 0, 0));
  const source = create('source');
  volume.fs.files.store(source, Buffer.alloc(8 * MIB, 1), 0);
  open(create('beside'), constants.O_WRONLY);
  const copyMib = async (names) => {
    const ids = names.map((name) =>
      send(Opcode.COPY_FILE_RANGE, source, words(0, 0, 0, 0, create(name), 0, 0, 0, 0, 0, 8 * MIB, 0, 0, 0)),
    );
    await expect.poll(() => ids.every((id) => answers.has(id))).toBe(true);
    return (
      ids.map((id) => answers.get(id)).reduce((sum, { errno, body }) => sum + (errno ? 0 : body.readUInt32LE(0)), 0) /
      MIB
    );
  };
  const atOnce = await copyMib([...'abcdefgh']);
  expect(atOnce).toBeGreaterThanOrEqual(16);
  // What they did not take is offered again.
  expect(atOnce + (await copyMib(['last']))).toBe(20);
});
