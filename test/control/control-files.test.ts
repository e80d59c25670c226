import { describe, expect } from 'vitest';
import { DRIVERS, mountTest, parseTable, rootTest, Sandbox } from '../support/sandbox.js';
import { Syscalls } from '../support/syscalls.js';

describe.each(DRIVERS)('%s', (driver) => {
  async function mounted(flags = '') {
    const sandbox = new Sandbox();
    await sandbox.mount(`--driver ${driver} --memory 64K --swap a:400K ${flags}`);
    return sandbox;
  }

  mountTest('the reports describe one file of 64 pages alike', async () => {
    const sandbox = await mounted();
    const ino = Number(await sandbox.sh('dd if=/dev/zero of=mnt/x bs=4K count=64 status=none; stat -c %i mnt/x'));
    expect(await sandbox.status()).toMatchObject({
      version: 1,
      driver,
      pageSize: 4096,
      caches: 1,
      memory: { limitPages: 16, residentPages: 16, dirtyPages: 0, reservedPages: 0 },
      swap: { totalSlots: 100, usedSlots: 64, reservedSlots: 64 },
      swapFiles: [{ path: sandbox.path('a'), firstSlot: 0, lastSlot: 99, usedSlots: 64, priority: 0, state: 'active' }],
      hash: { buckets: 1024, blocks: 2 },
      counters: {
        pageIns: 0,
        pageOuts: 64,
        swapReads: 0,
        swapWrites: 4,
        slotsReclaimed: 0,
        integrityErrors: 0,
        ioErrors: 0,
      },
    });
    expect(await sandbox.table('swaps')).toEqual([
      { Filename: sandbox.path('a'), Type: 'file', Size: 400, Used: 256, Priority: 0, First: 0, Last: 99 },
    ]);
    expect(await sandbox.table('caches')).toEqual([
      { Cache: ino, Size: 262144, Resident: 16, Dirty: 0, Swapped: 64, ReservedSwap: 64, ReservedRam: 0, Path: '/x' },
    ]);
    expect(await sandbox.table('extents')).toEqual([{ Cache: ino, Page: 0, Count: 64, Slot: 0, Path: '/x' }]);
    const slots = Array.from({ length: 32 }, (_, entry) => 32 + entry).join(' ');
    expect(await sandbox.report('hash')).toMatch(
      new RegExp(`^buckets 1024\nblocks 2\n[^]*\n\\d+ +${ino} +32 +${slots}\n`),
    );
    const [summary, runs, levels] = (await sandbox.report('bitmap')).split('\n\n');
    expect(summary).toContain('free 36\nlongest_free_run 36');
    expect([parseTable(runs), parseTable(levels)]).toMatchObject([
      [{ RunLength: '32-63', Runs: 1, Slots: 36 }],
      [{ First: 0, Last: 99, Free: 36 }],
    ]);
    expect(await sandbox.report('stats')).toMatch(/^page_ins 0\npage_outs 64\n([a-z_]+ \d+\n)+$/);
    expect(await sandbox.sh('promtool check metrics < mnt/.swap/metrics; cat mnt/.swap/metrics')).toContain(
      'swapfs_page_outs_total 64\n',
    );
  });

  mountTest('each open has a snapshot of its own', async () => {
    const sandbox = await mounted();
    const script =
      'touch mnt/a; exec 3< mnt/.swap/caches; touch mnt/b; exec 4< mnt/.swap/caches; rm mnt/b; wc -l <&4; wc -l <&3';
    expect(await sandbox.sh(script)).toBe('3\n2\n');
  });

  mountTest('ctl answers bad commands with a fitting errno, and keeps the reason', async () => {
    const sandbox = await mounted();
    await new Syscalls(sandbox, 'mnt').script(`
      open 0 .swap/ctl O_RDWR
      write 0 drop%20missing => ENOENT
      write 0 drop%20/ => EISDIR
      write 0 swapoff%20/not/a/swap/file => ENOENT
      pwrite 0 0 x 20000 => E2BIG
      write 0 frobnicate%0a => EINVAL`);
    expect(await sandbox.report('ctl')).toMatch(/^error: EINVAL: unknown command "frobnicate"\n\npageout/);
  });

  mountTest('.swap cannot be removed, renamed, replaced or added to', async () => {
    const sandbox = await mounted();
    const calls = new Syscalls(sandbox, 'mnt');
    await calls.script('mkdir d\nmknod f 0100644');
    const attempts = [
      'rmdir .swap',
      'rename .swap x',
      'rename d .swap',
      'rename d .swap RENAME_EXCHANGE',
      'unlink .swap/ctl',
      'rename f .swap/ctl',
    ];
    attempts.push(
      'rename .swap/stats s',
      'link .swap/ctl l',
      'mkdir .swap/d',
      'chmod .swap 0777',
      'open 0 .swap/stats O_WRONLY',
    );
    for (const attempt of attempts) expect((await calls.call(attempt)).error, attempt).toMatch(/^E(PERM|ACCES|INVAL)$/);
    await sandbox.expectSound();
  });

  mountTest('--max-files shows in df -i and is enforced', async () => {
    const sandbox = await mounted('--max-files 3');
    expect((await sandbox.bash('touch mnt/a mnt/b mnt/c')).stderr).toMatch(/mnt\/c.*No space left/);
    expect(await sandbox.sh('df --output=itotal,iused mnt | tail -1 | xargs')).toBe('3 3\n');
  });
});

mountTest('reports are cut at 64 MiB, and open ones hold at most 256 MiB', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--no-swap');
  // Each space takes four bytes in a report, so these files have paths of 100 KB there.
  await sandbox.sh(
    'cd mnt; name=$(printf "%250s"); for i in $(seq 100); do mkdir "$name"; cd "$name"; done; touch $(seq 700)',
  );
  expect(await sandbox.sh('tail -n 1 < <(cat mnt/.swap/caches)')).toBe('# cut: this report is longer than 64M\n');
  const opens = [0, 1, 2, 3].map((file) => `open ${file} caches O_RDONLY`).join('\n');
  await new Syscalls(sandbox, 'mnt/.swap').script(
    `${opens}\nopen 4 caches O_RDONLY => ENOMEM\nclose 0\nopen 4 caches O_RDONLY`,
  );
});

mountTest('extended attributes cannot fill a small heap', async () => {
  const sandbox = new Sandbox();
  sandbox.env.NODE_OPTIONS = '--max-old-space-size=64';
  await sandbox.mount('--no-swap');
  const calls = new Syscalls(sandbox, 'mnt');
  let result = {};
  for (let index = 0; !result.error && index < 5000; index++)
    result = await calls.call(`setxattr . user.${index} ${'v'.repeat(60_000)}`);
  expect(result).toEqual({ error: 'ENOSPC' });
  await sandbox.expectSound();
});

rootTest("with --allow-other, .swap stays the owner's alone", async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--no-swap --allow-other');
  await new Syscalls(sandbox, 'mnt').script(`
    user 1000 1000
    mkdir mine
    open 0 .swap O_DIRECTORY => EACCES
    open 0 .swap/caches O_RDONLY => EACCES
    open 0 .swap/ctl O_WRONLY => EACCES`);
});
