import { expect, test } from 'vitest';
import { Invalidations } from '../../src/fuse/direct/kernel-cache/invalidations.js';

test('invalidations take one thread at a time, which leaves the pool to the cold reads that they wait for', async () => {
  let running = 0;
  const seen = [];
  const sendOffThread = async (message) => {
    seen.push([Number(message.readBigUInt64LE(16)), ++running]);
    await new Promise(setImmediate);
    running--;
  };
  const cache = new Invalidations({ pageBytes: 4096, send: () => true, sendOffThread });
  cache.file(5).then(() => cache.file(7));
  cache.file(6);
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
  const cache = new Invalidations({ pageBytes: 4096, send: () => true, sendOffThread });
  cache.file(5);
  await expect(cache.range(6, 0, 1)).resolves.toBe(undefined);
});
