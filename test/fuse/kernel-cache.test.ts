import { constants } from 'node:os';
import { expect, test } from 'vitest';
import { DeviceLoop } from '../../src/fuse/direct/device-loop.js';
import { ReadHoles } from '../../src/fuse/direct/kernel-cache/read-holes.js';
import { connect } from '../support/kernel-stand-in.js';

function rangesOf(holes, ino) {
  const ranges = [];
  for (let range = holes.next(ino, 0); range; range = holes.next(ino, range[1])) ranges.push(range);
  return ranges;
}

test('holes that were read are joined where they touch, and kept apart elsewhere', () => {
  const holes = new ReadHoles();
  for (const start of [50, 10, 30, 70, 90]) holes.add(1, start, start + 10);
  holes.add(1, 20, 30);
  holes.add(1, 55, 75);
  holes.add(1, 92, 94);
  expect(rangesOf(holes, 1).map(String)).toEqual(['10,40', '50,80', '90,100']);
  holes.forget(1);
  expect(rangesOf(holes, 1)).toEqual([]);
});

test('the ranges of all files are bounded, lose no byte, and keep their widest gaps', () => {
  const holes = new ReadHoles();
  const starts = Array.from({ length: 40_000 }, (_, index) => index * 10 + (index < 20_000 ? 0 : 1e9));
  let total = 0;
  for (let ino = 1; ino <= 8; ino++) {
    for (const start of starts) holes.add(ino, start, start + 5);
    const isCovered = (start) => holes.next(ino, start + 4)[0] <= start;
    expect(starts.every(isCovered)).toBe(true);
    expect(holes.next(ino, 1e6)[0]).toBe(starts[20_000]);
    total += rangesOf(holes, ino).length;
  }
  expect(total).toBeLessThan(140_000);
});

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
