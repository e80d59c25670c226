import { expect, test } from 'vitest';
import { KernelCache } from '../../src/fuse/direct/kernel-cache.js';

test('invalidations take one thread at a time, which leaves the pool to the cold reads that they wait for', async () => {
  let running = 0;
  const seen = [];
  const sendOffThread = async (message) => {
    seen.push([Number(message.readBigUInt64LE(16)), ++running]);
    await new Promise(setImmediate);
    running--;
  };
  const cache = new KernelCache({ send() {}, sendOffThread });
  cache.forgetPages(5).then(() => cache.forgetPages(7));
  cache.forgetPages(6);
  await cache.finish();
  expect([seen, running]).toEqual([
    [
      [5, 1],
      [6, 1],
      [7, 1],
    ],
    0,
  ]);
});

test('a range does not wait behind a whole file', async () => {
  const sendOffThread = (message) => (message.readBigInt64LE(32) === 0n ? new Promise(() => {}) : Promise.resolve());
  const cache = new KernelCache({ send() {}, sendOffThread });
  cache.forgetPages(5);
  await expect(cache.forgetRange(6, 0, 1)).resolves.toBe(undefined);
});
