// The simulator checks caches against a model. These are the properties that a model does not see.
import { expect, test } from 'vitest';
import { COLD_READ } from '../../src/base/errors.js';
import { finish } from '../../src/vm/job.js';
import { verifyMemory } from '../../src/vm/verify.js';
import { codeThrownBy, contentOf, createMemory, numberedPages, PAGE } from '../support/memory.js';

test('moves a run of slots in one call, and never across a gap', () => {
  const { vm, storages } = createMemory({ swap: [64, 64] });
  const cache = vm.createCache(1);
  cache.write(numberedPages(128), 0);
  expect(contentOf(cache).equals(numberedPages(128))).toBe(true);
  for (const { calls } of storages)
    expect(calls).toEqual([
      ['write', 0, 64],
      ['read', 0, 64],
    ]);
});

test('takes slots at page-out, not before, and stores zeros like any page', () => {
  const { vm, storages } = createMemory({ pool: 64, swap: [100] });
  const cache = vm.createCache(1);
  for (let page = 0; page < 40; page++) cache.write(Buffer.alloc(PAGE), page * PAGE);
  expect(vm.space.usedSlots).toBe(0);
  finish(vm.sync(cache));
  expect([vm.space.usedSlots, vm.hash.blockCount, storages[0].calls]).toEqual([40, 2, [['write', 0, 40]]]);
});

test('reserves swap first, then RAM, then refuses with nothing changed', () => {
  const { vm } = createMemory({ pool: 10, swap: [20] });
  const cache = vm.createCache(1);
  cache.resize(25 * PAGE);
  expect([vm.reservations.inSwap, vm.reservations.inRam]).toEqual([20, 5]);
  expect(codeThrownBy(() => cache.resize(30 * PAGE + 1))).toBe('ENOSPC');
  expect(codeThrownBy(() => cache.write(Buffer.from('x'), 30 * PAGE))).toBe('ENOSPC');
  expect([cache.size, vm.reservations.reservedPages]).toEqual([25 * PAGE, 25]);
});

test.each([
  [0, [40]],
  [16, []],
  [1, [3, 1]],
  [16, [100, 100]],
])('a pool of %i with swap %j fills to the last page, and then still reads and overwrites', (pool, swap) => {
  const { vm } = createMemory({ pool, swap });
  const pages = vm.reservations.capacityPages;
  const cache = vm.createCache(1);
  expect(cache.write(numberedPages(pages + 5), 0)).toBe(pages * PAGE);
  const next = numberedPages(pages, 'again');
  for (let offset = 0; offset < next.length; offset += 3000) cache.write(next.subarray(offset, offset + 3000), offset);
  expect(contentOf(cache).equals(next)).toBe(true);
  verifyMemory(vm);
});

test('refuses a size past 4 PiB', () => {
  const cache = createMemory({ pool: 4, overcommit: true }).vm.createCache(1);
  cache.write(Buffer.from('end'), 2 ** 52 - 3);
  expect(contentOf(cache, 2 ** 52 - 3).toString()).toBe('end');
  expect([
    codeThrownBy(() => cache.resize(2 ** 52 + 1)),
    codeThrownBy(() => cache.write(Buffer.from('x'), 2 ** 52)),
  ]).toEqual(['EFBIG', 'EFBIG']);
});

test('a bad sector fails its own page and no other', () => {
  const { vm, storages } = createMemory({ swap: [50] });
  const cache = vm.createCache(1);
  cache.write(numberedPages(8), 0);
  storages[0].badSlots.add(3);
  const outcomes = Array.from({ length: 8 }, (_, page) => codeThrownBy(() => contentOf(cache, page * PAGE, PAGE)));
  expect(outcomes.map((code) => code ?? 'ok').join(' ')).toBe('ok ok ok EIO ok ok ok ok');
  expect(vm.space.files[0].state).toBe('failed');
});

test('a truncate in steps that meets a damaged edge has freed nothing', () => {
  const { vm, storages } = createMemory({ swap: [50], stepPages: 8 });
  const cache = vm.createCache(1);
  cache.write(numberedPages(40), 0);
  storages[0].pages.get(0).fill(0);
  const cuts = [cache.shrinkInSteps(100), cache.punchInSteps(100, 40 * PAGE)];
  expect(cuts.map((job) => codeThrownBy(() => finish(job)))).toEqual(['EIO', 'EIO']);
  expect(contentOf(cache, PAGE).equals(numberedPages(40).subarray(PAGE))).toBe(true);
});

test('a write that meets a cold read at its last page has changed nothing', () => {
  const { vm, storages } = createMemory({ swap: [50] });
  const cache = vm.createCache(1);
  cache.write(numberedPages(8), 0);
  storages[0].isCold = () => true;
  expect(vm.io.withoutWaiting(() => cache.write(Buffer.alloc(4 * PAGE + 1), 0))).toBe(COLD_READ);
  expect(contentOf(cache).equals(numberedPages(8))).toBe(true);
});

test('copies across the segments of a large pool', () => {
  const { vm } = createMemory({ pool: 5000, pageOut: 'pressure' });
  vm.createCache(1).write(Buffer.alloc(4000 * PAGE), 0);
  const cache = vm.createCache(2);
  cache.write(numberedPages(200), 0);
  expect(contentOf(cache).equals(numberedPages(200))).toBe(true);
});

test('under pressure a stream fills the pool, and then passes it by without work for the page cleaner', () => {
  const { vm } = createMemory({ pool: 1024, swap: [4096], pageOut: 'pressure' });
  const cache = vm.createCache(1);
  for (let page = 0; page < 2048; page += 32) cache.write(numberedPages(32), page * PAGE);
  expect([cache.residentPages, cache.swappedPages, vm.cleaner.hasWork]).toEqual([992, 1056, false]);
});

test('a write of part of a page is sure to be taken only if it needs no old bytes from swap', () => {
  const { vm } = createMemory({ pool: 8, swap: [10] });
  const cache = vm.createCache(1);
  cache.write(Buffer.alloc(PAGE + 100), 0);
  const areSure = () => [
    cache.isSureToTake(PAGE + 100, 10),
    cache.isSureToTake(PAGE, 100),
    cache.isSureToTake(PAGE, 99),
  ];
  expect(areSure()).toEqual([true, true, false]);
  finish(vm.cleaner.pageOut(cache, 'evict'));
  expect(areSure()).toEqual([false, true, false]);
});
