// The swap system, seen through real mounts with dd, cat and cp.
import { readdirSync, readFileSync, statfsSync, statSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { PAGE } from '../support/memory.js';
import { DRIVERS, mountTest, Sandbox } from '../support/sandbox.js';
import { Syscalls } from '../support/syscalls.js';

const THREE_FILES = '--swap a:400K --swap b:400K --swap c:400K';

describe.each(DRIVERS)('%s', (driver) => {
  async function mounted(flags) {
    const sandbox = new Sandbox();
    await sandbox.mount(`--driver ${driver} ${flags}`);
    return sandbox;
  }

  mountTest('the bytes are at the slots that the reports name', async () => {
    const sandbox = await mounted(`--memory 64K ${THREE_FILES}`);
    await sandbox.sh('head -c 960K /dev/urandom > source; dd if=source of=mnt/x bs=4096 status=none');
    const swaps = await sandbox.table('swaps');
    expect(swaps.map(({ First, Last, Size }) => [First, Last, Size])).toEqual([
      [0, 99, 400],
      [101, 200, 400],
      [202, 301, 400],
    ]);
    expect(swaps.reduce((sum, { Used }) => sum + Used, 0)).toBe(960);
    const stored = (await sandbox.table('extents')).map(({ Slot, Count }) => {
      const { Filename, First } = swaps.find((file) => Slot >= file.First && Slot + Count - 1 <= file.Last);
      return readFileSync(Filename).subarray((Slot - First) * PAGE, (Slot - First + Count) * PAGE);
    });
    expect(Buffer.concat(stored).equals(readFileSync(sandbox.path('source')))).toBe(true);
    await sandbox.ctl('drop');
    await sandbox.sh('cat mnt/x | cmp - source');
    expect((await sandbox.status()).counters.pageIns).toBe(240);
    await sandbox.expectSound();
    await sandbox.sh('swapfs umount mnt');
    expect(readdirSync(sandbox.directory).filter((name) => name.length === 1)).toEqual([]);
  });

  mountTest.each([
    [`--memory 64K ${THREE_FILES}`, 316],
    [`--memory 64K ${THREE_FILES} --overcommit --encrypt --page-out pressure`, 316],
    [`--memory 0 ${THREE_FILES}`, 300],
    ['--memory 1M --no-swap', 256],
  ])('%s fills to the last page, then reads and overwrites all of it', async (flags, pages) => {
    const sandbox = await mounted(flags);
    const overflow = await sandbox.bash('head -c 2M /dev/urandom > source; dd if=source of=mnt/x bs=100K');
    expect(overflow.stderr).toContain('No space left on device');
    expect(await sandbox.sh('stat -c "%s %b" mnt/x; stat -f -c "%b %f" mnt')).toBe(
      `${pages * PAGE} ${pages * 8}\n${pages} 0\n`,
    );
    const script = `
      dd if=mnt/x iflag=nocache count=0 status=none; cmp -n "$1" source mnt/x
      head -c "$1" /dev/urandom > next
      dd if=next of=mnt/x bs="$2" conv=notrunc status=none
      dd if=mnt/x iflag=nocache count=0 status=none; cmp next mnt/x
      cp next source`;
    for (const blockSize of [1000, 4096, 1 << 20]) await sandbox.sh(script, pages * PAGE, blockSize);
    await sandbox.expectSound();
    await sandbox.sh('rm mnt/x; cp next mnt/y; cmp next mnt/y; rm mnt/y');
    await expect.poll(() => sandbox.status()).toMatchObject({ caches: 0, swap: { usedSlots: 0 }, hash: { blocks: 0 } });
  });

  mountTest('a size reserves swap, then RAM, and df and du tell the two apart from data', async () => {
    const sandbox = await mounted('--memory 64K --swap a:400K');
    await sandbox.sh('truncate -s 360K mnt/a; truncate -s 80K mnt/b; echo x | dd of=mnt/a conv=notrunc status=none');
    expect((await sandbox.table('caches')).map((row) => [row.Path, row.ReservedSwap, row.ReservedRam])).toEqual([
      ['/a', 90, 0],
      ['/b', 10, 10],
    ]);
    expect((await sandbox.bash('truncate -s 108K mnt/b')).stderr).toContain('No space left');
    expect(await sandbox.sh('stat -c %s mnt/b; du -k mnt/a; df -k --output=size,used mnt | tail -1 | xargs')).toBe(
      '81920\n4\tmnt/a\n464 440\n',
    );
  });

  mountTest('page-out on pressure waits for it, and ctl pages out, drops and reclaims', async () => {
    const sandbox = await mounted('--memory 1M --swap a:4M --page-out pressure');
    await sandbox.sh('head -c 40K /dev/zero > "mnt/a b"; cat "mnt/a b" > mnt/c; sync mnt/c');
    const counts = async () =>
      (await sandbox.table('caches')).map((row) => `${row.Resident}/${row.Dirty}/${row.Swapped}`).join(' ');
    expect(await counts()).toBe('10/10/0 10/10/0');
    await sandbox.ctl('pageout a b');
    expect(await counts()).toBe('10/0/10 10/10/0');
    await sandbox.ctl(`drop ${sandbox.path('mnt/c')}`);
    expect(await counts()).toBe('10/0/10 0/0/10');
    await sandbox.ctl('reclaim');
    expect(await counts()).toBe('10/10/0 0/0/10');
    expect(await sandbox.report('ctl')).toMatch(/^ok: reclaim: 10 slots freed\n[\s\S]*swapoff/);
  });

  mountTest('fsync gives the pages of an open file slots', async () => {
    const sandbox = await mounted('--swap a:4M');
    const calls = new Syscalls(sandbox, 'mnt');
    await calls.script('open 0 f O_RDWR|O_CREAT\npwrite 0 0 x 8192');
    expect((await sandbox.status()).swap.usedSlots).toBe(0);
    await calls.script('fsync 0');
    expect((await sandbox.status()).swap.usedSlots).toBe(2);
  });

  mountTest('a large file is read in a stream, cut and deleted', async () => {
    const sandbox = await mounted('--memory 16M --swap a:1G');
    await sandbox.sh(`
      head -c 100000001 /dev/urandom > source; cp source mnt/x
      echo drop > mnt/.swap/ctl; cmp source mnt/x
      truncate -s 1000001 source mnt/x; echo drop > mnt/.swap/ctl; cmp source mnt/x`);
    expect((await sandbox.status()).swap.usedSlots).toBe(245);
    await sandbox.expectSound();
  });

  mountTest('a swap file of 1 TiB costs almost no disk or memory', async () => {
    const sandbox = new Sandbox();
    const { stderr } = await sandbox.swapfs('mount', 'mnt', '--driver', driver, '--swap', 'big:1T');
    const { bavail, bsize } = statfsSync(sandbox.directory);
    expect(stderr.includes('larger than the free space')).toBe(bavail * bsize < 2 ** 40);
    await sandbox.sh('head -c 1M /dev/zero > mnt/x');
    expect((await sandbox.status()).swap).toMatchObject({ totalSlots: 2 ** 28, usedSlots: 256 });
    expect(statSync(sandbox.path('big')).blocks).toBeLessThan(4096);
    expect(await sandbox.report('bitmap')).toContain(`longest_free_run ${2 ** 28 - 256}\n`);
    expect(await sandbox.sh('swapfs map mnt')).toContain('free: slots 640-268435455');
    await sandbox.expectSound();
  });

  mountTest('no content reaches an encrypted swap file in the clear', async () => {
    const sandbox = await mounted('--memory 64K --swap a:2M --encrypt');
    await sandbox.sh(
      'for i in $(seq 20000); do echo very secret; done > source; cp source mnt/x; head -c 64K /dev/zero > mnt/z',
    );
    await sandbox.ctl('drop');
    const { usedSlots } = (await sandbox.status()).swap;
    const slots = Array.from({ length: usedSlots }, (_, slot) =>
      readFileSync(sandbox.path('a')).toString('latin1', slot * PAGE, (slot + 1) * PAGE),
    );
    expect([
      usedSlots,
      new Set(slots).size,
      slots.some((slot) => slot.includes('secret') || slot.includes('\0'.repeat(16))),
    ]).toEqual([75, 75, false]);
    await sandbox.sh('cmp source mnt/x');
  });
});

mountTest('a punched hole frees its slots, and under --overcommit its reservation', async () => {
  for (const [flag, reserved] of [
    ['', 4096],
    ['--overcommit', 1024],
  ] as const) {
    const sandbox = new Sandbox();
    await sandbox.mount(`--swap a:32M ${flag}`);
    await sandbox.sh('head -c 16M /dev/zero > mnt/x; sync mnt/x; fallocate -p -o 4M -l 12M mnt/x');
    expect((await sandbox.status()).swap).toMatchObject({ usedSlots: 1024, reservedSlots: reserved });
  }
});

mountTest('data files use the kernel cache until ctl drop', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--memory 0 --swap a:4M');
  const pageInsAfter = async (script) => sandbox.sh(script).then(async () => (await sandbox.status()).counters.pageIns);
  expect(await pageInsAfter('head -c 64K /dev/zero 1<> mnt/x; cat mnt/x mnt/x > /dev/null')).toBe(0);
  expect(await pageInsAfter('echo drop x > mnt/.swap/ctl; cat mnt/x mnt/x > /dev/null')).toBe(16);
});
