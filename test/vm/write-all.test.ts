import { describe, expect, test } from 'vitest';
import { finish } from '../../src/vm/job.js';
import { verifyMemory } from '../../src/vm/verify.js';
import { writeAll } from '../../src/vm/write-all.js';
import { codeThrownBy, contentOf, createMemory, noisyPages, PAGE } from '../support/memory.js';

describe.each([
  [0, 'off'],
  [8, 'off'],
  [0, 'lz4'],
  [8, 'lz4'],
])('with a pool of %i and compression %s', (pool, compress) => {
  function filled(slots, pageCount) {
    const { vm, storages } = createMemory({ pool, swap: [slots], compress, pageOut: 'pressure' });
    const [cache, old] = [vm.createCache(1), noisyPages(pageCount, 'old', 2000)];
    writeAll(vm, cache, old, 0);
    vm.swapPager.flush();
    return { vm, cache, old, storage: storages[0] };
  }

  test.each([0, 10 * PAGE + 5, 40 * PAGE])('a disk that fills during a write at %i changes nothing', (offset) => {
    const { vm, cache, old, storage } = filled(5000, 40);
    const { write } = storage;
    storage.write = (...args) => {
      write.apply(storage, args);
      storage.diskFull = true;
    };
    expect(codeThrownBy(() => writeAll(vm, cache, noisyPages(2000), offset))).toBe('ENOSPC');
    verifyMemory(vm);
    expect([contentOf(cache).equals(old), vm.reservations.reservedPages]).toEqual([true, 40]);
  });

  test('a full swap system can still be overwritten', () => {
    const { vm, cache } = filled(100 - pool, 100);
    writeAll(vm, cache, noisyPages(100), 0);
    verifyMemory(vm);
    expect(contentOf(cache).equals(noisyPages(100))).toBe(true);
  });
});

test('a damaged last page fails the write, and the pages before it stay', () => {
  const { vm, storages } = createMemory({ swap: [100] });
  const cache = vm.createCache(1);
  writeAll(vm, cache, noisyPages(10), 0);
  storages[0].pages.get(9).fill(0);
  expect(codeThrownBy(() => writeAll(vm, cache, Buffer.alloc(9 * PAGE + 1), 0))).toBe('EIO');
  expect(contentOf(cache, 0, 9 * PAGE).equals(noisyPages(9))).toBe(true);
});

test('pages with slots of their own are overwritten on a full disk', () => {
  const { vm, storages } = createMemory({ swap: [100] });
  const cache = vm.createCache(1);
  writeAll(vm, cache, noisyPages(10, 'old'), 0);
  storages[0].diskFull = true;
  writeAll(vm, cache, noisyPages(10), 0);
  expect(contentOf(cache).equals(noisyPages(10))).toBe(true);
});

test('a failed write keeps a page whose frame is its only sound copy', () => {
  const { vm, storages } = createMemory({ pool: 4, swap: [100] });
  const cache = vm.createCache(1);
  writeAll(vm, cache, noisyPages(4, 'old'), 0);
  finish(vm.sync(cache));
  storages[0].broken = true;
  expect(codeThrownBy(() => writeAll(vm, cache, noisyPages(20), 0))).toBe('ENOSPC');
  expect(contentOf(cache).equals(noisyPages(4, 'old'))).toBe(true);
});
