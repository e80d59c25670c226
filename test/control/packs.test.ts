import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { mountTest, Sandbox } from '../support/sandbox.js';

/** 64 pages of text in two packs, and 32 of noise stored whole. Each has a copy that shares its slots. */
async function withPacks() {
  const sandbox = new Sandbox();
  await sandbox.mount('--memory 1M --swap a:1M --compress zstd');
  await sandbox.sh(`seq 99999 > numbers; head -c 256K numbers > mnt/text; head -c 128K /dev/urandom > mnt/noise
    echo drop > mnt/.swap/ctl; cp mnt/text mnt/text2; cp mnt/noise mnt/noise2`);
  return sandbox;
}

mountTest('the reports agree on packs and sharing', async () => {
  const sandbox = await withPacks();
  const packs = await sandbox.table('packs');
  const common = { Pages: 32, References: 64, Method: 'zstd', Path: '/text' };
  expect(packs).toMatchObject([
    { ...common, Page: 0 },
    { ...common, Page: 32 },
  ]);
  const packSlots = packs[0].Slots + packs[1].Slots;
  expect(packSlots).toBeLessThan(32);
  // Every zstd frame starts with these bytes.
  for (const { Slot } of packs) expect(readFileSync(sandbox.path('a')).readUInt32LE(Slot * 4096)).toBe(0xfd2fb528);

  const extents = await sandbox.table('extents');
  expect(extents).toMatchObject([
    { Path: '/noise', Count: 32 },
    { Path: '/noise2', Count: 32, Slot: extents[0].Slot },
  ]);
  expect(await sandbox.status()).toMatchObject({
    swap: { storedPages: 192, usedSlots: 32 + packSlots, packs: 2, packedPages: 128, packSlots, sharedPages: 96 },
    peak: { storedPages: 192 },
    options: { compress: 'zstd' },
  });
  expect(await sandbox.report('hash')).toContain(` p${packs[0].Pack}:0 p${packs[0].Pack}:1 `);
  expect(await sandbox.report('stats')).toMatch(
    /no_space_errors 0\n[\s\S]*swap_stored_pages 192\nswap_disk_bytes [1-9]/,
  );
  expect(await sandbox.sh('promtool check metrics < mnt/.swap/metrics; cat mnt/.swap/metrics')).toMatch(
    /\nswapfs_no_space_errors_total 0\n[\s\S]*\nswapfs_swap_stored_bytes 786432\n[\s\S]*\nswapfs_swap_disk_bytes [1-9]/,
  );
});

mountTest('the commands show packs, sharing, the ratio and the disk use', async () => {
  const sandbox = await withPacks();
  const { usedSlots, packSlots } = (await sandbox.status()).swap;
  const ratio = `(${(192 / usedSlots).toFixed(1)} to 1)`;
  for (const view of ['status mnt', 'top mnt --interval 0.01']) {
    expect(await sandbox.sh('swapfs $1', view)).toContain(
      ` on disk\nStored    768K in ${usedSlots * 4}K ${ratio}, 512K in 2 packs, 384K shared\n`,
    );
  }
  expect(await sandbox.sh('swapfs check --data mnt')).toContain(
    `192 stored pages ${ratio}, 2 packs, 96 shared, 192 read back`,
  );

  const map = await sandbox.sh('swapfs map mnt; swapfs map mnt --svg - | xmllint --noout -');
  const marks = map.match(/^ +[*= ]+$/gm).join('');
  expect([marks.split('*').length - 1, marks.split('=').length - 1]).toEqual([packSlots, 32]);
  expect(map).toContain(`768K stored in ${usedSlots * 4}K of slots ${ratio}`);

  const [, second] = await sandbox.table('packs');
  expect(JSON.parse(await sandbox.sh('swapfs explain mnt/text2 132K --json'))).toMatchObject({
    state: 'swapped',
    references: 2,
    pack: { pack: second.Pack, index: 1, slots: second.Slots, method: 'zstd' },
    byteOffset: second.Slot * 4096,
  });
  expect(await sandbox.sh('swapfs explain mnt/text2 132K')).toMatch(
    /\[ p\d+:1\][\s\S]*shared: 2 pages[\s\S]*32 pages in/,
  );
  expect(await sandbox.sh('swapfs explain mnt/text')).toMatch(
    /64 packed \(.* to 1\), 64 shared\n.*Pack.*\n( .*zstd.*\n){2}$/,
  );
});
