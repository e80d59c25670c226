import { expect, test } from 'vitest';
import { finish } from '../../src/vm/job.js';
import { resizePool } from '../../src/vm/resize-pool.js';
import { swapoff } from '../../src/vm/swapoff.js';
import { verifyMemory } from '../../src/vm/verify.js';
import { contentOf, createMemory, noisyPages, numberedPages, PAGE } from '../support/memory.js';

test('on a full disk, preallocated pages can be overwritten while old packs still hold the blocks', () => {
  const { vm, storages } = createMemory({ pool: 16, swap: [32768], compress: 'lz4' });
  const cache = vm.createCache(1);
  cache.allocate(0, 8192 * PAGE, false, false);
  storages[0].diskFull = true;
  const [half, noise] = [noisyPages(32, 'half', PAGE / 2), noisyPages(31)];
  for (let page = 0; page < 8192; page += 32) cache.write(half, page * PAGE);
  for (let page = 0; page < 8192; page += 32) expect(cache.write(noise, page * PAGE)).toBe(noise.length);
  expect(contentOf(cache, 8160 * PAGE).equals(Buffer.concat([noise, half.subarray(31 * PAGE)]))).toBe(true);
  verifyMemory(vm);
});

test('a swapoff is refused if the other disks lack what fallocate reserved', () => {
  const { vm, storages } = createMemory({ swap: [[100, 1], 100] });
  vm.createCache(1).allocate(0, 50 * PAGE, false, false);
  storages[1].refusesPreallocation = true;
  expect(() => finish(swapoff(vm, vm.space.files[0]))).toThrow(/what fallocate reserved would not fit .* by 200K/);
  storages[1].refusesPreallocation = false;
  finish(swapoff(vm, vm.space.files[0]));
  expect(storages[1].blocks.size).toBeGreaterThanOrEqual(50);
});

test('a smaller pool is refused if the disks lack what fallocate reserved', () => {
  const { vm, storages } = createMemory({ pool: 64, swap: [100] });
  storages[0].refusesPreallocation = true;
  vm.createCache(1).allocate(0, 50 * PAGE, false, false);
  expect(() => finish(resizePool(vm, 16))).toThrow(/pool of 64K, what fallocate reserved would not fit .* by 136K/);
  expect(vm.pool.limitPages).toBe(64);
  storages[0].refusesPreallocation = false;
  finish(resizePool(vm, 16));
  expect(storages[0].blocks.size).toBeGreaterThanOrEqual(34);
});

test('a refused write finds room that was just made, and takes none from writes that were acknowledged', () => {
  const { vm, storages } = createMemory({ pool: 0, swap: [1000] });
  let freePages = 100;
  storages[0].diskRoom = () => ({ device: 1, freeBytes: freePages * PAGE, usedBytes: 0, unwrittenBytes: 0 });
  const promised = vm.roomFor(1);
  freePages = 50;
  expect(vm.roomFor(promised + 1)).toBe(promised);
  freePages = 200;
  expect(vm.roomFor(promised + 1)).toBe(promised + 100);
});

test('a late write error asks for one rescue, even if the file had failed before', () => {
  const atRisk = [];
  const { vm, storages } = createMemory({ swap: [8], onPagesAtRisk: ({ path }) => atRisk.push(path) });
  vm.createCache(1).write(numberedPages(2), 0);
  storages[0].tampered = 'it was deleted';
  vm.io.inspect(vm.space.files[0]);
  for (const _ of [1, 2]) storages[0].listener.onDropped(new Error('EIO'));
  expect(atRisk).toEqual(['swap0']);
});
