import fc from 'fast-check';
import { expect, test } from 'vitest';
import { NO_RUN, RadixBitmap } from '../../src/swap/radix-bitmap.js';

function firstFit(used, length) {
  for (let slot = 0, run = 0; slot < used.length; slot++) {
    run = used[slot] ? 0 : run + 1;
    if (run === length) return slot - length + 1;
  }
  return NO_RUN;
}

/** The longest run, up to 256, that starts at each slot. */
function runsFrom(used) {
  const runs = new Uint16Array(used.length + 1);
  for (let slot = used.length - 1; slot >= 0; slot--) runs[slot] = used[slot] ? 0 : Math.min(256, runs[slot + 1] + 1);
  return runs;
}

function hintsAreHighEnough(bitmap, used) {
  const runs = runsFrom(used);
  for (let level = 0; level < bitmap.levelCount; level++) {
    const span = bitmap.slotsPerNode(level);
    if (runs.some((run, slot) => run > 0 && run > bitmap.hint(level, Math.floor(slot / span)))) return false;
  }
  return true;
}

test('allocates exactly what first fit on a plain bit array does, with no hint too low', () => {
  const step = fc.record({ frees: fc.boolean(), length: fc.integer({ min: 1, max: 256 }), where: fc.nat() });
  const sizes = fc.constantFrom(1, 31, 32, 33, 100, 511, 512, 513, 1500, 8192, 8193, 9000);
  fc.assert(
    fc.property(sizes, fc.boolean(), fc.array(step, { minLength: 60, maxLength: 150 }), (size, startsFull, steps) => {
      const bitmap = new RadixBitmap(size);
      const used = new Uint8Array(size).fill(Number(startsFull));
      if (startsFull) bitmap.claim(0, size);
      for (const { frees, length, where } of steps) {
        if (frees) {
          const first = where % size;
          let count = 0;
          while (count < length && used[first + count]) count++;
          if (count > 0) bitmap.free(first, count);
          used.fill(0, first, first + count);
        } else {
          const first = firstFit(used, length);
          expect(bitmap.allocate(length)).toBe(first);
          if (first !== NO_RUN) used.fill(1, first, first + length);
        }
        bitmap.verify();
        expect(hintsAreHighEnough(bitmap, used)).toBe(true);
      }
      expect(used.every((bit, slot) => bitmap.isUsed(slot) === (bit === 1))).toBe(true);
    }),
    { numRuns: 60 },
  );
});

test.each([512, 8192, 131072])('finds a run of 256 that lies across the node border at %i', (border) => {
  const bitmap = new RadixBitmap(2 * 131072);
  while (bitmap.allocate(256) !== NO_RUN);
  bitmap.free(border - 100, 100);
  expect(bitmap.allocate(101)).toBe(NO_RUN);
  bitmap.free(border, 156);
  expect(bitmap.allocate(256)).toBe(border - 100);
});

test('addresses the end of a terabyte', () => {
  const bitmap = new RadixBitmap(2 ** 28);
  bitmap.claim(0, 2 ** 28 - 3);
  expect([bitmap.allocate(4), bitmap.allocate(3), bitmap.freeCount]).toEqual([NO_RUN, 2 ** 28 - 3, 0]);
});

test('refuses to free a slot twice', () => {
  const bitmap = new RadixBitmap(64);
  bitmap.allocate(4);
  expect(() => bitmap.free(2, 3)).toThrow(/not all in use/);
  expect(bitmap.freeCount).toBe(60);
});
