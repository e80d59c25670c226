import { expect, test } from 'vitest';
import { finish } from '../../src/vm/job.js';
import { swapoff } from '../../src/vm/swapoff.js';
import { contentOf, createMemory, numberedPages, PAGE } from '../support/memory.js';

function rest(vm) {
  let steps = 0;
  while (vm.cleaner.step()) steps++;
  return steps;
}

function writeByPage(vm, id, pageCount) {
  const cache = vm.createCache(id);
  for (let page = 0; page < pageCount; page++) cache.write(Buffer.alloc(PAGE, page), page * PAGE);
  return cache;
}

test('keeps frames free by writing inactive pages in clusters', () => {
  const { vm, storages } = createMemory({ pool: 640, swap: [5000], pageOut: 'pressure' });
  writeByPage(vm, 1, 640);
  rest(vm);
  expect([vm.pool.freeFrames, storages[0].calls]).toEqual([20, [['write', 0, 256]]]);
});

test.each([1, 32, 256])('a pass in pieces of %i pages does not flush the active set', (piece) => {
  const { vm } = createMemory({ pool: 128, swap: [5000] });
  const hot = writeByPage(vm, 1, 32);
  contentOf(hot);
  contentOf(hot);
  const scanned = vm.createCache(2);
  for (let page = 0; page < 2048; page += piece) scanned.write(numberedPages(piece), page * PAGE);
  for (let page = 0; page < 2048; page += piece) contentOf(scanned, page * PAGE, piece * PAGE);
  rest(vm);
  expect(hot.residentPages).toBe(32);
});

test('a large pool keeps a page from its second miss on', () => {
  const { vm } = createMemory({ pool: 4000, swap: [9000] });
  const cold = writeByPage(vm, 1, 10);
  finish(vm.cleaner.pageOut(cold, 'evict'));
  writeByPage(vm, 2, 3000);
  const residentAfterRead = () => contentOf(cold, 0, PAGE) && cold.residentPages;
  expect([residentAfterRead(), residentAfterRead()]).toEqual([0, 1]);
});

test.each([
  ['close', 10],
  ['pressure', 0],
])('under the %s policy a closed file gets %i slots', (pageOut, slots) => {
  const { vm } = createMemory({ pool: 64, swap: [100], pageOut });
  vm.noteClosed(writeByPage(vm, 1, 10));
  finish(vm.cleaner.finishQueuedWork());
  expect(vm.space.usedSlots).toBe(slots);
});

test('takes slots back from resident pages when they run low, and then skips page-out at close', () => {
  const { vm } = createMemory({ pool: 200, swap: [160] });
  const first = writeByPage(vm, 1, 155);
  finish(vm.sync(first));
  const second = writeByPage(vm, 2, 3);
  finish(vm.sync(second));
  expect(second.dirtyPages).toBe(3);
  rest(vm);
  expect([vm.space.freeSlots, vm.cleaner.slotsReclaimed, first.residentPages]).toEqual([20, 15, 155]);
});

test('frees a huge file in bounded steps, and has its room at once', () => {
  const { vm } = createMemory({ swap: [1000], stepPages: 100 });
  const cache = vm.createCache(1);
  cache.write(numberedPages(1000), 0);
  vm.destroyCache(cache, () => {});
  expect([vm.space.usedSlots, vm.freePages]).toEqual([900, 1000]);
  vm.createCache(2).resize(350 * PAGE);
  expect([vm.space.usedSlots, rest(vm), vm.space.usedSlots]).toEqual([600, 6, 0]);
});

test('a swapoff moves a bounded number of pages a step', () => {
  const { vm } = createMemory({ swap: [[2000, 1], 2000] });
  vm.createCache(1).write(numberedPages(2000), 0);
  const [file] = vm.space.files;
  const left = [2000];
  for (const _ of swapoff(vm, file)) left.push(file.usedSlots);
  expect(Math.max(...left.map((slots, step) => slots - (left[step + 1] ?? 0)))).toBe(64);
});
