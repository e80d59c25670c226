import { describe, expect, test } from 'vitest';
import { flushAndShrinkPacks } from '../../src/vm/give-back.js';
import { finish } from '../../src/vm/job.js';
import { resizePool } from '../../src/vm/resize-pool.js';
import { swapoff } from '../../src/vm/swapoff.js';
import { verifyData, verifyMemory } from '../../src/vm/verify.js';
import { codeThrownBy, contentOf, createMemory, noisyPages, numberedPages, PAGE } from '../support/memory.js';

describe.each([true, false])('markLost with overcommit %s', (overcommit) => {
  function fullMount() {
    const made = createMemory({ pool: 2, swap: [6], overcommit });
    const [cache, other] = [made.vm.createCache(1), made.vm.createCache(2)];
    cache.write(numberedPages(4), 0);
    other.allocate(0, 4 * PAGE, false, false);
    cache.markLost(3 * PAGE + 1, 3 * PAGE);
    verifyMemory(made.vm);
    return { ...made, cache, other };
  }

  test('needs no room, and its pages give EIO, are data, and count once', () => {
    const { vm, cache, logged } = fullMount();
    cache.markLost(5 * PAGE, PAGE);
    expect([cache.size, cache.seekHole(0), vm.io.counters.lostPages]).toEqual([6 * PAGE + 1, 6 * PAGE + 1, 4]);
    expect(contentOf(cache, 0, 3 * PAGE).equals(numberedPages(3))).toBe(true);
    for (const page of [3, 4, 5, 6]) expect(codeThrownBy(() => contentOf(cache, page * PAGE, 1))).toBe('EIO');
    expect(logged).toEqual(['lost 4 pages of cache 1, from page 3: the data was accepted and could not be stored']);
    vm.destroyCache(cache, () => {});
    verifyMemory(vm);
    expect(vm.freePages).toBe(4);
  });

  test('an overwrite mends a page, and never takes room that another file reserved', () => {
    const { vm, cache, other } = fullMount();
    expect(cache.write(numberedPages(3, 'new'), 3 * PAGE)).toBe(PAGE);
    expect(codeThrownBy(() => cache.write(numberedPages(1), 4 * PAGE))).toBe('ENOSPC');
    expect(other.write(numberedPages(4), 0)).toBe(4 * PAGE);
    cache.resize(6 * PAGE - 1);
    verifyMemory(vm);
    other.resize(0);
    expect(cache.write(numberedPages(3, 'new'), 3 * PAGE)).toBe(3 * PAGE);
    expect(contentOf(cache, 3 * PAGE).equals(numberedPages(3, 'new'))).toBe(true);
    verifyMemory(vm);
    expect([cache.lostPages, vm.freePages]).toEqual([0, 2]);
  });
});

test('a damaged slot counts once, however often it is met, and again only after an overwrite', () => {
  const { vm, storages } = createMemory({ swap: [[8, 1], 8] });
  const cache = vm.createCache(1);
  cache.write(numberedPages(4), 0);
  storages[0].pages.get(2).fill(1);
  expect(codeThrownBy(() => contentOf(cache))).toBe('EIO');
  finish(verifyData(vm, () => {}));
  finish(swapoff(vm, vm.space.files[0]));
  expect(vm.io.counters.lostPages).toBe(1);
  cache.write(numberedPages(1), 2 * PAGE);
  cache.markLost(2 * PAGE, PAGE);
  expect(vm.io.counters.lostPages).toBe(2);
});

test('a torn overwrite counts before anyone reads the page', () => {
  const { vm, storages } = createMemory({ swap: [1] });
  const cache = vm.createCache(1);
  cache.write(numberedPages(1), 0);
  storages[0].broken = true;
  expect(codeThrownBy(() => cache.write(numberedPages(1, 'new'), 0))).toBe('ENOSPC');
  expect(vm.io.counters.lostPages).toBe(1);
});

test('the live pages of a damaged pack count when shrinking finds it', () => {
  const { vm, storages } = createMemory({ swap: [64], compress: 'lz4' });
  const cache = vm.createCache(1);
  cache.write(noisyPages(32, 'half', PAGE / 2), 0);
  vm.swapPager.flush();
  storages[0].pages.get(1).fill(1);
  cache.resize(3 * PAGE);
  finish(flushAndShrinkPacks(vm));
  expect(vm.io.counters.lostPages).toBe(3);
  expect(codeThrownBy(() => contentOf(cache))).toBe('EIO');
  expect(vm.io.counters.lostPages).toBe(3);
});

test('the capacity cannot be reduced below what is promised', () => {
  const { vm } = createMemory({ pool: 8, swap: [8, 2] });
  vm.reservations.promisedPages = 16;
  expect(codeThrownBy(() => finish(swapoff(vm, vm.space.files[0])))).toBe('ENOSPC');
  expect(codeThrownBy(() => finish(resizePool(vm, 5)))).toBe('ENOSPC');
  expect(codeThrownBy(() => finish(vm.limitCapacity(15)))).toBe('EINVAL');
  finish(swapoff(vm, vm.space.files[1]));
  expect(vm.freePages).toBe(16);
});
