import { existsSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import * as library from '../../dist/index.js';
import { codeThrownBy } from '../support/memory.js';
import { inProject, mountTest, Sandbox } from '../support/sandbox.js';

test('exports only what is meant to stay', () => {
  expect(Object.keys(library).sort()).toEqual(['createSwapSystem', 'mount']);
});

test('a misspelt option is refused', async () => {
  await expect(library.mount('unused', { encrypted: true })).rejects.toThrow('the nearest is "encrypt"');
  await expect(library.createSwapSystem({ memroy: '1M' })).rejects.toMatchObject({ code: 'EINVAL' });
});

test('a cache refuses bad calls and changes nothing', async () => {
  const system = await library.createSwapSystem({ memory: '8K' });
  const [cache, other] = [system.createCache(), system.createCache()];
  cache.write(new Uint8Array([1, 2, 3]), 0);
  const refused = [
    () => cache.write(new Uint8Array(9000), 0),
    () => cache.resize(-1),
    () => cache.read(new Uint8Array(1), 0.5),
  ];
  expect([refused.map(codeThrownBy), cache.size]).toEqual([['ENOSPC', 'EINVAL', 'EINVAL'], 3]);
  cache.destroy();
  system.createCache().resize(8192);
  expect(codeThrownBy(() => cache.size)).toBe('EBADF');
  await system.close();
  expect(codeThrownBy(() => other.resize(1))).toBe('EBADF');
});

mountTest('a handle rejects with errno codes, and may be unmounted twice', async () => {
  const sandbox = new Sandbox();
  vi.stubEnv('SWAPFS_DIR', sandbox.directory);
  await expect(library.mount(sandbox.path('mnt'), { memory: 'lots' })).rejects.toMatchObject({ code: 'EINVAL' });
  const volume = await library.mount(sandbox.path('mnt'), { swap: false, memory: 1 << 20 });
  await expect(volume.swapoff('none')).rejects.toMatchObject({ code: 'ENOENT' });
  expect(await volume.swapon(`${sandbox.path('a')}:40K:pri=3`)).toMatchObject({
    firstSlot: 0,
    lastSlot: 9,
    priority: 3,
  });
  await volume.unmount();
  await volume.unmount();
  expect([sandbox.mounts, existsSync(sandbox.path('a'))]).toEqual([[], false]);
});

mountTest('a mount ends with the program that made it', async () => {
  const sandbox = new Sandbox();
  const program =
    'const { mount } = await import(process.argv[1]); await mount("mnt", { swap: ["a:1M"] }); console.log("mounted")';
  expect(await sandbox.sh('"$SWAPFS_NODE" --input-type=module -e "$1" "$2"', program, inProject('dist/index.js'))).toBe(
    'mounted\n',
  );
  await expect.poll(() => [sandbox.mounts, existsSync(sandbox.path('a'))]).toEqual([[], false]);
});

mountTest('await using unmounts at the end of the block', async () => {
  const sandbox = new Sandbox();
  vi.stubEnv('SWAPFS_DIR', sandbox.directory);
  {
    await using volume = await library.mount(sandbox.path('mnt'), { swap: [`${sandbox.path('a')}:1M`] });
    expect(sandbox.mounts).toEqual([volume.path]);
  }
  expect([sandbox.mounts, existsSync(sandbox.path('a'))]).toEqual([[], false]);
});
