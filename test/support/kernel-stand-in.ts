// The direct driver's session, with a test in the kernel's place.

import { Log } from '../../src/base/log.js';
import { ControlDirectory } from '../../src/control/control-directory.js';
import { createSession } from '../../src/fuse/direct/driver.js';
import { Opcode } from '../../src/fuse/direct/wire/protocol.js';
import { Request } from '../../src/fuse/direct/wire/request.js';
import { MIN_WRITEBACK_CAPACITY_BYTES } from '../../src/fuse/direct/writeback-space-guard.js';
import { planMount } from '../../src/mount/mount-plan.js';
import { driverPort } from '../../src/state/driver-port.js';
import { MountState } from '../../src/state/mount-state.js';

export const words = (...values) => Buffer.from(Uint32Array.from(values).buffer);
export const name = (text) => Buffer.from(`${text}\0`, 'latin1');

export function connect({
  writebackCache = false,
  backsBlockDevice = false,
  poolPages = 16,
  pageBytes = 4096,
  overcommit = false,
  wakeLoop = () => {},
} = {}) {
  const notifications = [];
  const logged = [];
  const answers = new Map();
  const settings = {
    ...planMount({ memory: '64K', swap: false }, () => {}).settings,
    poolPages,
    overcommit,
    mountPoint: '/mnt',
  };
  const state = new MountState(settings, new Log((line) => line.includes('no room for') || logged.push(line)));
  const channel = {
    pageBytes,
    send(message, length) {
      const id = message.readUInt32LE(8);
      if (id === 0) {
        notifications.push({
          code: message.readInt32LE(4),
          ino: message.readUInt32LE(16),
          offset: message.readBigInt64LE(24),
        });
        return;
      }
      if (answers.has(id) || message.readUInt32LE(0) !== length) logged.push(`a second or malformed answer to ${id}`);
      answers.set(id, { errno: Math.abs(message.readInt32LE(4)), body: Buffer.from(message.subarray(16, length)) });
    },
  };
  const port = driverPort(state);
  // The write-back cache needs a large mount. This room is reported, but cannot be used.
  const headroom = writebackCache ? MIN_WRITEBACK_CAPACITY_BYTES / 4 : 0;
  const session = createSession(
    { ...port, capacityBytes: () => port.capacityBytes() + 4 * headroom, freeBytes: () => port.freeBytes() + headroom },
    (invalidate) => new ControlDirectory(state, invalidate),
    channel,
    { writebackCache, backsBlockDevice },
    wakeLoop,
  );
  let lastId = 0;
  const send = (opcode, ino, ...parts) => {
    const body = Buffer.concat(parts);
    const request = new Request(
      Buffer.concat([words(40 + body.length, opcode, ++lastId, 0, ino, 0, 0, 0, 0, 0), body]),
    );
    request.decode(request.buffer.length);
    session.serve(request);
    return lastId;
  };
  const ask = (...request: Parameters<typeof send>) => answers.get(send(...request));
  const create = (text) => ask(Opcode.MKNOD, 1, words(0o100644, 0, 0, 0), name(text)).body.readUInt32LE(0);
  const open = (ino, flags) => {
    const { body } = ask(Opcode.OPEN, ino, words(flags, 0));
    const transfer = (offset, count, kind) => words(body.readUInt32LE(0), 0, offset, 0, count, kind, 0, 0, 0, 0);
    return {
      handle: body.readUInt32LE(0),
      flags: body.readUInt32LE(8),
      read: (offset, count, readFlags = 0) => send(Opcode.READ, ino, transfer(offset, count, readFlags)),
      write: (offset, text, writeFlags = 0) =>
        send(Opcode.WRITE, ino, transfer(offset, text.length, writeFlags), Buffer.from(text)),
      close: () => ask(Opcode.RELEASE, ino, body.subarray(0, 8)),
    };
  };
  /** The body of an answer as text, or nothing if it has not come. */
  const textOf = (id) => answers.get(id)?.body.toString();
  return { open, textOf, state, session, logged, answers, notifications, send, ask, create };
}
