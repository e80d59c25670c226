// The simulator checks packs against a model. These are the properties that a model does not see.
import { describe, expect, test } from 'vitest';
import { addon } from '../../src/host/addon.js';
import { Method } from '../../src/storage/compression.js';
import { PageCipher } from '../../src/storage/page-cipher.js';
import { copyRange } from '../../src/vm/copy.js';
import { flushAndShrinkPacks } from '../../src/vm/give-back.js';
import { finish } from '../../src/vm/job.js';
import { swapoff } from '../../src/vm/swapoff.js';
import { verifyMemory } from '../../src/vm/verify.js';
import { codeThrownBy, contentOf, createMemory, noisyPages, numberedPages, PAGE } from '../support/memory.js';
import { Random } from '../support/random.mjs';

/** 32 of these pack into 8 slots. */
const text = (pageCount, label = 'text') => noisyPages(pageCount, label, 950);

function stored(bytes, options = {}) {
  const system = createMemory({ swap: [1000], compress: 'lz4', ...options });
  const cache = system.vm.createCache(1);
  cache.write(bytes, 0);
  finish(system.vm.sync(cache));
  return { ...system, cache, swapPager: system.vm.swapPager };
}

describe.each(['lz4', 'zstd'])('%s', (compress) => {
  test.each([
    ['checksums', {}],
    ['the cipher', { codec: new PageCipher(addon) }],
  ])('makes one pack of each swap block, with %s', (_, options) => {
    const { vm, swapPager, cache } = stored(text(96), { compress, ...options });
    expect([swapPager.packs.size, vm.space.usedSlots, swapPager.storedPages]).toEqual([3, 24, 96]);
    expect(contentOf(cache).equals(text(96))).toBe(true);
  });

  test('stores a run whole if packing would save no slot', () => {
    const { swapPager, storages } = stored(noisyPages(40), { compress });
    expect(swapPager.packs.size).toBe(0);
    expect(Buffer.concat([...storages[0].pages.values()]).equals(noisyPages(40))).toBe(true);
  });
});

test('a small read expands one pack, and its neighbours do not expand it again', () => {
  const { swapPager, cache, storages } = stored(text(128));
  storages[0].calls.length = 0;
  for (const page of [40, 41, 33, 63]) contentOf(cache, page * PAGE, PAGE);
  expect([swapPager.reader.expansions, storages[0].calls]).toEqual([1, [['read', 8, 8]]]);
});

test('a stream is expanded ahead of its reader, each pack once', () => {
  const { swapPager, cache } = stored(text(960));
  contentOf(cache, 0, 64 * PAGE);
  expect(swapPager.reader.expansions).toBe(4);
  for (let page = 64; page < 960; page += 64) contentOf(cache, page * PAGE, 64 * PAGE);
  expect(swapPager.reader.expansions).toBe(30);
});

test('nothing is expanded ahead of a reader that jumps about, until it goes on from one place', () => {
  const { swapPager, cache } = stored(text(3840), { swap: [4000] });
  for (const page of [1024, 2048, 3072]) contentOf(cache, page * PAGE, 64 * PAGE);
  expect(swapPager.reader.expansions).toBe(6);
  contentOf(cache, 3136 * PAGE, 64 * PAGE);
  expect(swapPager.reader.expansions).toBe(12);
});

test('a long write leaves only a bounded number of packs in memory', () => {
  const { vm } = createMemory({ swap: [5000], compress: 'lz4' });
  const { compression } = vm.swapPager.writer;
  const { createBuffer } = compression;
  let buffers = 0;
  compression.createBuffer = () => ++buffers && Object.assign(createBuffer(), { isDone: () => false });
  vm.createCache(1).write(text(4096), 0);
  expect([buffers, vm.space.usedSlots]).toEqual([24, (128 - 24) * 8]);
});

test('writes that straddle swap blocks still make whole packs', () => {
  const { vm } = createMemory({ pool: 128, swap: [5000], compress: 'lz4' });
  const [cache, bytes] = [vm.createCache(1), text(1600)];
  for (let page = 0; page < 1600; page += 50) cache.write(bytes.subarray(page * PAGE, (page + 50) * PAGE), page * PAGE);
  finish(vm.sync(cache));
  // Only the pages from before the stream was recognised may be split.
  expect(vm.swapPager.packs.size).toBeLessThanOrEqual(51);
});

test('a damaged pack is not expanded, and fails its own pages only', () => {
  const { swapPager, cache, storages, logged } = stored(text(96));
  storages[0].pages.get(15)[4095] ^= 1;
  const failed = Array.from({ length: 96 }, (_, page) => page).filter(
    (page) => codeThrownBy(() => contentOf(cache, page * PAGE, PAGE)) === 'EIO',
  );
  expect([failed[0], failed.length, swapPager.reader.expansions]).toEqual([32, 32, 2]);
  expect(logged[0]).toBe('slot 15 in swap0 is damaged: part of a pack');
});

test('what is left of a truncated pack is stored again in fewer slots', () => {
  const { vm, cache } = stored(text(32));
  cache.resize(4 * PAGE);
  finish(flushAndShrinkPacks(vm));
  expect([vm.space.usedSlots, contentOf(cache).equals(text(4))]).toEqual([1, true]);
});

test('a pack whose write fails stays readable, and is written once the disk has room', () => {
  const { vm, storages, clock } = createMemory({ swap: [100], compress: 'lz4' });
  const cache = vm.createCache(1);
  cache.write(text(32), 0);
  storages[0].diskFull = true;
  finish(flushAndShrinkPacks(vm));
  expect([vm.space.usedSlots, contentOf(cache).equals(text(32))]).toEqual([0, true]);
  expect(codeThrownBy(() => cache.write(text(32), 32 * PAGE))).toBe('ENOSPC');
  storages[0].diskFull = false;
  clock.now += 1000;
  finish(flushAndShrinkPacks(vm));
  expect([vm.space.usedSlots, vm.swapPager.packs.unwritten.size]).toEqual([8, 0]);
});

test('a full copy-on-write disk moves only a few packs to memory', () => {
  const { vm, cache, storages } = stored(text(3200));
  for (let page = 0; page < 3200; page += 32) cache.punchHole((page + 4) * PAGE, 28 * PAGE);
  Object.assign(storages[0], { diskFull: true, copiesOnWrite: true });
  finish(flushAndShrinkPacks(vm));
  expect([vm.swapPager.packs.unwritten.size, contentOf(cache, 0, 4 * PAGE).equals(text(4))]).toEqual([24, true]);
});

test('a resident page outlives the pack that was found damaged', () => {
  const { vm, cache, storages } = stored(text(32), { pool: 256 });
  storages[0].pages.get(0)[0] ^= 1;
  cache.resize(4 * PAGE);
  finish(flushAndShrinkPacks(vm));
  finish(vm.cleaner.evict());
  expect([vm.space.usedSlots, contentOf(cache).equals(text(4))]).toEqual([0, true]);
});

test.each([1, 2, 3, 4, 5, 6])('a full mount of packed and shared pages takes noise in any order (seed %i)', (seed) => {
  const random = new Random(seed);
  const { vm } = createMemory({ pool: seed > 4 ? 5 : 0, swap: [150, seed > 4 ? 145 : 150], compress: 'lz4' });
  const caches = [1, 2, 3].map((id) => vm.createCache(id));
  caches[0].write(noisyPages(100, 'old', random.pick([100, 950, 3500])), 0);
  for (const cache of caches.slice(1)) {
    finish(copyRange(vm, { cache: caches[0], byteOffset: 0 }, { cache, byteOffset: 0 }, 100 * PAGE));
  }
  expect(vm.freePages).toBe(0);
  const noise = noisyPages(300);
  const order = Array.from({ length: 300 }, (_, page) => page);
  while (order.length > 0) {
    const [page] = order.splice(random.below(order.length), 1);
    caches[Math.floor(page / 100)].write(noise.subarray(page * PAGE, (page + 1) * PAGE), (page % 100) * PAGE);
  }
  verifyMemory(vm);
  expect(Buffer.concat(caches.map((cache) => contentOf(cache))).equals(noise)).toBe(true);
});

test('a swapoff moves packs as packs', () => {
  const { vm, cache } = stored(text(96), { swap: [[100, 1], 100] });
  expect(finish(swapoff(vm, vm.space.files[0]))).toEqual({ movedPages: 96, lostPages: 0 });
  expect([vm.space.usedSlots, contentOf(cache).equals(text(96))]).toEqual([24, true]);
});

describe('auto', () => {
  const methodOf = (vm) => vm.swapPager.policy.method;

  test('leaves pages whole until swap outgrows what the kernel can cache', () => {
    const { vm } = createMemory({ swap: [5000], compress: 'auto', memoryBytes: 8 * 256 * PAGE });
    const cache = vm.createCache(1);
    cache.write(numberedPages(512), 0);
    expect(vm.swapPager.packs.size).toBe(0);
    cache.write(numberedPages(512), 512 * PAGE);
    expect(vm.swapPager.packs.size).toBe(16);
  });

  test('counts the pool too, so what overflows a large one is packed from the start', () => {
    const { vm } = createMemory({
      pool: 512,
      swap: [5000],
      compress: 'auto',
      memoryBytes: 8 * 256 * PAGE,
      pageOut: 'pressure',
    });
    vm.createCache(1).write(numberedPages(480), 0);
    expect([vm.swapPager.storedPages, methodOf(vm)]).toEqual([0, Method.lz4]);
  });

  test('takes zstd while writes are throttled, and stops when they have not been for a while', () => {
    const { vm, clock } = createMemory({ swap: [10], compress: 'auto' });
    vm.io.pressure.noteWrite(64 << 20, 30);
    expect(methodOf(vm)).toBe(Method.none);
    vm.io.pressure.noteWrite(64 << 20, 1000);
    expect(methodOf(vm)).toBe(Method.zstd);
    clock.now += 60_000;
    expect(methodOf(vm)).toBe(Method.none);
  });

  test('gives up on noise, and tries again later', () => {
    const { vm } = createMemory({ swap: [20_000], compress: 'auto', memoryBytes: 0 });
    const cache = vm.createCache(1);
    for (let page = 0; page < 1024; page += 256) {
      cache.write(noisyPages(256), page * PAGE);
      vm.swapPager.flush();
    }
    expect(methodOf(vm)).toBe(Method.none);
    cache.write(numberedPages(4096), 1024 * PAGE);
    expect(vm.swapPager.packs.size).toBeGreaterThan(60);
  });
});

test.each([
  ['is asked to keep packs under a tight limit', 64 * PAGE, numberedPages(64), true],
  ['is not asked to keep plain pages', 64 * PAGE, noisyPages(64), false],
  ['is not asked to keep packs while memory is plentiful', 2 ** 30, numberedPages(64), false],
])("the kernel's cache %s", (_, memoryBytes, pages, isAsked) => {
  const { vm, storages } = createMemory({ swap: [256], compress: 'lz4', memoryBytes });
  vm.createCache(1).write(noisyPages(32, 'earlier'), 0);
  vm.swapPager.flush();
  let keptBytes = 0;
  storages[0].keepCached = (_byteOffset, byteCount) => {
    keptBytes += byteCount;
  };
  vm.createCache(2).write(pages, 0);
  vm.swapPager.flush();
  expect(keptBytes).toBe(isAsked ? (vm.space.usedSlots - 32) * PAGE : 0);
});
