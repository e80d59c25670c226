import { constants } from 'node:os';
import { expect, test } from 'vitest';
import { DeviceLoop } from '../../src/fuse/direct/device-loop.js';
import { connect } from '../support/kernel-stand-in.js';

test.each([
  ['ENODEV', []],
  ['ECONNABORTED', []],
  ['EIO', [expect.stringContaining(`errno ${constants.errno.EIO}`)]],
])('%s from the device ends the connection, and only a fault is logged', (code, lines) => {
  const { session, logged } = connect();
  const events = [];
  let onReadable = () => {};
  const addon = {
    watch(_, callback) {
      onReadable = callback;
      return {};
    },
    unwatch: () => events.push('unwatched'),
    readSpinning: () => -constants.errno[code],
  };
  new DeviceLoop(addon as never, -1, session, () => events.push('gone'));
  onReadable();
  expect([events, logged]).toEqual([['unwatched', 'gone'], lines]);
});
