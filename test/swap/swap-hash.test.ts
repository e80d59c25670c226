import fc from 'fast-check';
import { expect, test } from 'vitest';
import { NO_SLOT } from '../../src/base/units.js';
import { SwapHash } from '../../src/swap/swap-hash.js';

function exchange(hash, cache, page, slot) {
  const old = hash.locationOf(cache, page);
  if (old !== NO_SLOT) hash.remove(cache, page, 1);
  if (slot !== NO_SLOT) hash.enter(cache, page, 1, slot);
  return old;
}

test('agrees with a map, and keeps a block exactly while it holds a slot', () => {
  const page = fc
    .tuple(fc.constantFrom(0, 2 ** 31 - 40, 2 ** 32 - 40, 2 ** 40 - 80), fc.nat(79))
    .map(([base, index]) => base + index);
  const step = fc.tuple(fc.integer({ min: 1, max: 3 }), page, fc.oneof(fc.constant(NO_SLOT), fc.nat(2 ** 31 - 1)));
  fc.assert(
    fc.property(fc.array(step, { minLength: 50, maxLength: 200 }), (steps) => {
      const hash = new SwapHash();
      const model = new Map();
      for (const [cache, pageIndex, slot] of steps) {
        const key = `${cache} ${pageIndex}`;
        expect(exchange(hash, cache, pageIndex, slot)).toBe(model.get(key)?.slot ?? NO_SLOT);
        if (slot === NO_SLOT) model.delete(key);
        else model.set(key, { slot, block: `${cache} ${Math.floor(pageIndex / 32)}` });
        expect(hash.locationOf(cache, pageIndex)).toBe(slot);
        expect(hash.blockCount).toBe(new Set([...model.values()].map(({ block }) => block)).size);
        hash.verify();
      }
    }),
    { numRuns: 40 },
  );
});

test('grows and shrinks with its load, a few buckets at a time', () => {
  const hash = new SwapHash();
  const blocks = 20_000;
  let largestChange = 0;
  const change = (block, slot) => {
    const before = hash.bucketCount;
    const old = exchange(hash, 1 + (block % 7), block * 32, slot);
    largestChange = Math.max(largestChange, Math.abs(hash.bucketCount - before));
    return old;
  };
  for (let block = 0; block < blocks; block++) change(block, block);
  expect(hash.bucketCount).toBe(blocks);
  hash.verify();
  for (let block = 0; block < blocks; block++) {
    if (change(block, NO_SLOT) !== block) expect.fail(`block ${block} was lost`);
    if (block % 2500 === 0) hash.verify();
  }
  expect([hash.blockCount, hash.bucketCount, largestChange]).toEqual([0, 1024, 4]);
});
