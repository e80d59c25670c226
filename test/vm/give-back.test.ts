import { expect, test } from 'vitest';
import { giveBack, hasRoomToGiveBack, trim } from '../../src/vm/give-back.js';
import { finish } from '../../src/vm/job.js';
import { contentOf, createMemory, numberedPages, PAGE } from '../support/memory.js';

function truncated(options = {}) {
  const { vm, storages } = createMemory({ swap: [200], ...options });
  const cache = vm.createCache(1);
  cache.write(numberedPages(100), 0);
  cache.resize(10 * PAGE);
  return { vm, cache, storage: storages[0] };
}

test('freed slots are punched once they have stayed free for a whole period', () => {
  const { vm, storage } = truncated();
  finish(giveBack(vm));
  expect([storage.pages.size, hasRoomToGiveBack(vm)]).toEqual([100, true]);
  finish(giveBack(vm));
  expect([storage.pages.size, hasRoomToGiveBack(vm)]).toEqual([10, false]);
});

test('slots that are used again are spared, even while the punch is under way', () => {
  const { vm, cache, storage } = truncated();
  const job = trim(vm);
  job.next();
  expect(vm.space.files[0].punch).toBeDefined();
  cache.write(numberedPages(30).subarray(10 * PAGE), 10 * PAGE);
  finish(job);
  expect([storage.pages.size, contentOf(cache).equals(numberedPages(30))]).toEqual([30, true]);
});

test('giving frames back clears the free ones and no other', () => {
  const { vm, cache } = truncated({ pool: 1000, pageOut: 'pressure' });
  finish(trim(vm));
  const frame = Buffer.alloc(PAGE, 1);
  vm.pool.read(50, 0, frame, 0, PAGE);
  expect([frame.equals(Buffer.alloc(PAGE)), contentOf(cache).equals(numberedPages(10))]).toEqual([true, true]);
});

test('pages that are preallocated above a cache get disk blocks, which go back afterwards', () => {
  const { vm, storages } = createMemory({ swap: [5000], overcommit: true });
  vm.createCache(1).write(numberedPages(10), 0);
  vm.backPagesAllocatedAbove(3010);
  finish(trim(vm));
  expect(storages[0].blocks.size).toBeGreaterThanOrEqual(3010);
  vm.backPagesAllocatedAbove(0);
  finish(trim(vm));
  expect(storages[0].blocks.size).toBe(10);
});

test('no disk blocks are taken for pages above a cache that the pool can hold', () => {
  const { vm, storages } = createMemory({ pool: 2000, swap: [5000], overcommit: true, pageOut: 'pressure' });
  vm.createCache(1).write(numberedPages(500), 0);
  vm.backPagesAllocatedAbove(2000);
  expect(storages[0].blocks.size).toBe(0);
  vm.backPagesAllocatedAbove(2100);
  expect(storages[0].blocks.size).toBeGreaterThanOrEqual(100);
});

test('pages that were allocated above a cache count once after they have been stored', () => {
  const { vm } = createMemory({ swap: [500], overcommit: true });
  vm.backPagesAllocatedAbove(400);
  vm.createCache(1).write(numberedPages(400), 0);
  expect(() => vm.requirePreallocatedBlocks('now')).not.toThrow();
});
