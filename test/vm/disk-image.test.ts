import { expect, test } from 'vitest';
import { Method } from '../../src/storage/compression.js';
import { CompressionPolicy } from '../../src/swap/compression-policy.js';
import { StreamDetector } from '../../src/vm/stream-detector.js';
import { contentOf, createMemory, numberedPages, PAGE } from '../support/memory.js';

const MIB = 2 ** 20;

test('interleaved streams in one cache are followed apart, and scattered small reads make none', () => {
  const streams = new StreamDetector(true);
  let lengths = [];
  for (let round = 0; round < 4; round++) {
    lengths = [streams.note(1, 5000 + round * 64, 64), streams.note(1, 9000 + round * 2, 2)].map(
      ({ length }) => length,
    );
    expect(streams.note(1, 20_000 + round * 100, 1).length).toBe(1);
  }
  expect(lengths).toEqual([256, 8]);
});

test('once the pool is full, large writes and reads of an image pass it by, and small writes enter it', () => {
  const { vm } = createMemory({ pool: 256, swap: [4096], holdsImage: true, overcommit: true, pageOut: 'pressure' });
  const image = vm.createCache(1);
  image.write(numberedPages(256), 0);
  image.write(numberedPages(20, 'large'), 1000 * PAGE);
  expect(contentOf(image, 1000 * PAGE).equals(numberedPages(20, 'large'))).toBe(true);
  expect([image.residentPages, image.swappedPages]).toEqual([256, 20]);
  image.write(numberedPages(1), 2000 * PAGE);
  expect([image.resident.has(1000), image.resident.has(2000)]).toEqual([false, true]);
});

/** Returns a function that reports 16 MiB of direct writes, and gives the method that `auto` picks afterwards. */
function autoPolicy() {
  const { vm, storages, clock } = createMemory({ swap: [8] });
  storages[0].readCacheBytes = MIB;
  const policy = new CompressionPolicy({ mode: 'auto', methods: [Method.lz4, Method.zstd] }, vm.io.pressure);
  const afterSample = (writingMs, blockedMs, elapsedMs = writingMs) => {
    clock.now += elapsedMs;
    storages[0].listener.onTimed(16 * MIB, writingMs, blockedMs);
    return policy.method;
  };
  return { afterSample, disk: vm.io.pressure.directWrites };
}

test('with direct I/O, auto compresses only once the disk has held writers up', () => {
  const { afterSample, disk } = autoPolicy();
  expect(afterSample(160, 0)).toBe(Method.none);
  expect(afterSample(160, 100)).toBe(Method.zstd);
  // Asked for less, a throttled disk seems fast.
  expect(afterSample(2, 0, 300)).toBe(Method.zstd);
  expect(disk.isBusy).toBe(true);
  afterSample(2, 0, 1000);
  expect(disk.isBusy).toBe(false);
  expect(afterSample(35, 30)).toBe(Method.lz4);
  expect(afterSample(2, 2)).toBe(Method.none);
});

test('with direct I/O, auto compresses for a disk that was fast only at its second hiccup', () => {
  const { afterSample } = autoPolicy();
  expect([afterSample(4, 0), afterSample(4, 0), afterSample(160, 100)]).toEqual(Array(3).fill(Method.none));
  expect(afterSample(160, 100)).toBe(Method.zstd);
});

test('with direct I/O, a run of small reads is read ahead, and the short runs of a merge are not', () => {
  const { vm, storages } = createMemory({ swap: [4096], holdsImage: true, overcommit: true });
  storages[0].readCacheBytes = 8 * MIB;
  const image = vm.createCache(1);
  image.write(Buffer.alloc(4096 * PAGE), 0);
  const readsAhead = (firstPages, pageCount) => {
    storages[0].calls = [];
    for (const page of firstPages) {
      contentOf(image, page * PAGE, pageCount * PAGE);
      void image.fetch(page * PAGE, pageCount * PAGE);
    }
    return storages[0].calls.some(([kind]) => kind === 'readAhead');
  };
  const sequence = (length, pageAt) => Array.from({ length }, (_, index) => pageAt(index));
  expect(
    readsAhead(
      sequence(60, (index) => 1 + (index % 6) * 600 + Math.floor(index / 6) * 16),
      16,
    ),
  ).toBe(false);
  expect(
    readsAhead(
      sequence(12, (index) => 3900 + index * 2),
      2,
    ),
  ).toBe(true);
});
