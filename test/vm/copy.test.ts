import { expect, test } from 'vitest';
import { copyRange } from '../../src/vm/copy.js';
import { finish } from '../../src/vm/job.js';
import { swapoff } from '../../src/vm/swapoff.js';
import { verifyMemory } from '../../src/vm/verify.js';
import { contentOf, createMemory, noisyPages, numberedPages, PAGE } from '../support/memory.js';

function copying(vm, source, id, from = 0, to = 0) {
  const cache = vm.createCache(id);
  return { cache, job: copyRange(vm, { cache: source, byteOffset: from }, { cache, byteOffset: to }, 2 ** 50) };
}

function copyOf(...args: Parameters<typeof copying>) {
  const { cache, job } = copying(...args);
  finish(job);
  return cache;
}

test('a copy takes no slot and no I/O, even for a last page that is not full', () => {
  const { vm, storages } = createMemory({ swap: [300] });
  const [source, bytes] = [vm.createCache(1), numberedPages(101).subarray(0, 100 * PAGE + 7)];
  source.write(bytes, 0);
  storages[0].calls.length = 0;
  const copy = copyOf(vm, source, 2);
  expect([vm.space.usedSlots, vm.swapPager.sharedPages, vm.reservations.reservedPages]).toEqual([101, 101, 202]);
  expect([storages[0].calls.length, contentOf(copy).equals(bytes)]).toEqual([0, true]);
});

test('only the edges of an unaligned copy are copied', () => {
  const { vm } = createMemory({ swap: [300] });
  const source = vm.createCache(1);
  source.write(numberedPages(100), 0);
  const copy = copyOf(vm, source, 2, 100, PAGE + 100);
  expect([vm.swapPager.sharedPages, contentOf(copy, PAGE + 100).equals(numberedPages(100).subarray(100))]).toEqual([
    99,
    true,
  ]);
});

test.each([0, 100])('holes stay holes, however long (shifted by %i)', (shift) => {
  const { vm } = createMemory({ swap: [20], overcommit: true });
  const source = vm.createCache(1);
  source.write(Buffer.from('middle'), 2 ** 40);
  source.resize(2 ** 45);
  const copy = copyOf(vm, source, 2, 0, shift);
  expect([copy.size, contentOf(copy, 2 ** 40 + shift, 6).toString()]).toEqual([2 ** 45 + shift, 'middle']);
  expect(copy.held.size).toBe(shift === 0 ? 1 : 2);
});

test('a long copy runs in bounded steps', () => {
  const { vm } = createMemory({ swap: [2000], stepPages: 100 });
  const source = vm.createCache(1);
  source.write(numberedPages(1000), 0);
  const { cache, job } = copying(vm, source, 2);
  expect(Array.from(job, () => cache.held.size)).toEqual([100, 200, 300, 400, 500, 600, 700, 800, 900]);
});

test.each([
  ['close', 20, 20],
  ['pressure', 0, 40],
])('under the %s policy a copy of dirty pages leaves %i slots and %i frames', (pageOut, slots, frames) => {
  const { vm } = createMemory({ pool: 200, swap: [200], pageOut });
  const source = vm.createCache(1);
  source.write(numberedPages(20), 0);
  copyOf(vm, source, 2);
  expect([vm.space.usedSlots, vm.pool.residentPages]).toEqual([slots, frames]);
});

test.each([
  ['off', 0],
  ['off', 64],
  ['lz4', 0],
  ['lz4', 64],
])('a swapoff keeps what was shared shared (compression %s, pool %i)', (compress, pool) => {
  const { vm } = createMemory({ pool, swap: [[400, 1], 400], compress });
  const [source, bytes] = [vm.createCache(1), noisyPages(100, 'shared', 2000)];
  source.write(bytes, 0);
  const caches = [source, copyOf(vm, source, 2), copyOf(vm, source, 3)];
  contentOf(caches[1], 0, 10 * PAGE);
  const before = vm.space.usedSlots;
  for (const _ of swapoff(vm, vm.space.files[0])) verifyMemory(vm);
  expect([vm.space.usedSlots, vm.swapPager.sharedPages]).toEqual([before, 200]);
  for (const cache of caches) expect(contentOf(cache).equals(bytes)).toBe(true);
});

test('a resident page whose swap file has failed is copied from its frame', () => {
  const { vm, storages } = createMemory({ pool: 64, swap: [100] });
  const source = vm.createCache(1);
  source.write(numberedPages(8), 0);
  finish(vm.sync(source));
  Object.assign(storages[0], { broken: true, tampered: 'it was truncated' });
  vm.io.inspect(vm.space.files[0]);
  expect(contentOf(copyOf(vm, source, 2)).equals(numberedPages(8))).toBe(true);
});
