import { expect, test } from 'vitest';
import { codeThrownBy, createMemory } from '../support/memory.js';
import { MemoryStorage } from '../support/memory-storage.mjs';

const spaceOf = (...swap) => createMemory({ swap }).vm.space;
const ranges = (space) => space.files.map((file) => `${file.firstSlot}-${file.lastSlot}`);
const take = (space, count) => Object.values(space.allocate(count, () => true) ?? {});

test('leaves one address between neighbours, and reuses those of a removed file', () => {
  const space = spaceOf(100, 100, 100);
  expect(ranges(space)).toEqual(['0-99', '101-200', '202-301']);
  space.remove(space.files[1]);
  space.add(new MemoryStorage('too large', 101), 0);
  space.add(new MemoryStorage('fits', 100), 0);
  expect(ranges(space)).toEqual(['0-99', '101-200', '202-301', '303-403']);
});

test('halves a run until it fits, and moves on at 90%', () => {
  const space = spaceOf(100, 100);
  expect([take(space, 256), take(space, 25), take(space, 1), take(space, 1)]).toEqual([
    [0, 64],
    [64, 25],
    [89, 1],
    [101, 1],
  ]);
});

test('fills a higher priority to its last slot first, and then everything', () => {
  const space = spaceOf([10, 0], [10, 5], [10, 0]);
  const slots = Array.from({ length: 30 }, () => take(space, 1)[0]);
  expect(slots.slice(0, 10)).toEqual([11, 12, 13, 14, 15, 16, 17, 18, 19, 20]);
  expect(new Set(slots).size).toBe(30);
  expect(take(space, 1)).toEqual([]);
});

test('refuses a 65th file, and addresses past 8 TiB', () => {
  expect(codeThrownBy(() => spaceOf(...Array(64).fill(1)).firstSlotFor(1))).toBe('EMFILE');
  expect(codeThrownBy(() => spaceOf(2 ** 30).firstSlotFor(2 ** 30))).toBe('EFBIG');
});
