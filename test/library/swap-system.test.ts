import { existsSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createSwapSystem } from '../../dist/index.js';
import { codeThrownBy, contentOf, noisyPages, numberedPages, PAGE } from '../support/memory.js';
import { inProject, Sandbox } from '../support/sandbox.js';

async function open(options = {}) {
  const sandbox = new Sandbox();
  const path = sandbox.path('a');
  const system = await createSwapSystem({ memory: 0, swap: [`${path}:4M`], ...options });
  sandbox.onEnd(() => system.close());
  return { system, path, cache: system.createCache() };
}

test('a clone shares the slots, and neither sees what happens to the other', async () => {
  const { system, cache } = await open();
  cache.write(noisyPages(400), 0);
  const clone = cache.clone();
  expect(system.usage()).toMatchObject({ reserved: 800 * PAGE, swapped: 400 * PAGE });
  expect(codeThrownBy(() => cache.clone())).toBe('ENOSPC');
  clone.write(Buffer.from('changed'), 5);
  expect(contentOf(cache).equals(noisyPages(400))).toBe(true);
  cache.destroy();
  expect(contentOf(clone).equals(noisyPages(400).fill('changed', 5, 12))).toBe(true);
  expect(system.usage()).toMatchObject({ reserved: 400 * PAGE, swapped: 400 * PAGE });
});

test.each(['lz4', 'zstd'])('%s stores less, encrypted too', async (compress) => {
  const { system, cache } = await open({ compress, encrypt: true });
  cache.write(numberedPages(1024), 0);
  expect(contentOf(cache).equals(numberedPages(1024))).toBe(true);
  await expect.poll(() => system.usage().swapped).toBe(32 * PAGE);
});

test('a destroyed cache gives its disk blocks back', async () => {
  const { cache, path } = await open();
  cache.write(noisyPages(1024), 0);
  expect(statSync(path).blocks).toBeGreaterThanOrEqual(8192);
  cache.destroy();
  await expect.poll(() => statSync(path).blocks).toBeLessThan(64);
});

test('disposing destroys a cache and closes the system', async () => {
  const { system, cache, path } = await open();
  cache[Symbol.dispose]();
  expect(codeThrownBy(() => cache.size)).toBe('EBADF');
  await system[Symbol.asyncDispose]();
  expect(existsSync(path)).toBe(false);
});

test('worker threads can compress, one after another', async () => {
  const work = `const { createSwapSystem } = await import(process.argv[2]);
    const system = await createSwapSystem({ memory: 0, swap: ['a:4M'], compress: 'zstd' });
    system.createCache().write(Buffer.alloc(1 << 20, 'text'), 0);
    await system.close();`;
  const main = `for (let turn = 0; turn < 6; turn++) {
      const worker = new worker_threads.Worker('./work.mjs', { argv: [process.argv[1]], execArgv: [] });
      await events.once(worker, 'exit');
    }
    console.log('done');`;
  const script = 'printf %s "$1" > work.mjs; timeout -s KILL 60 "$SWAPFS_NODE" --input-type=module -e "$2" "$3"';
  expect(await new Sandbox().sh(script, work, main, inProject('dist/index.js'))).toBe('done\n');
});
