// Compression, shared slots and giving room back, on real mounts.
import { readFileSync, statSync } from 'node:fs';
import { describe, expect } from 'vitest';
import { DRIVERS, mountTest, rootTest, Sandbox } from '../support/sandbox.js';

const MIB = 1 << 20;
const TEXT = 'seq -f "row %.0f of a file that is much like a log" 200000 > source';
const COLD_COMPARE = 'echo drop > mnt/.swap/ctl; cmp source';

const diskBytes = (path) => statSync(path).blocks * 512;
const residentBytes = (pid) => 1024 * Number(/RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))[1]);

describe.each(DRIVERS)('%s', (driver) => {
  mountTest.each(['lz4', 'zstd --encrypt'])('--compress %s stores less, through a swapoff too', async (flags) => {
    const sandbox = new Sandbox();
    await sandbox.mount(`--driver ${driver} --memory 1M --swap a:16M:pri=1 --swap b:16M --compress ${flags}`);
    await sandbox.sh(`${TEXT}; cat source > mnt/x; swapfs swapoff mnt a; ${COLD_COMPARE} mnt/x`);
    const { swap } = await sandbox.status();
    expect(swap.storedPages).toBe(Math.ceil(statSync(sandbox.path('source')).size / 4096));
    expect(swap.usedSlots).toBeLessThan(swap.storedPages / 3);
    await sandbox.expectSound();
  });
});

mountTest('a damaged pack gives EIO for its own pages only', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--memory 0 --swap a:16M --compress lz4');
  await sandbox.sh(`${TEXT}; dd if=source of=mnt/x bs=1M status=none; echo drop > mnt/.swap/ctl
    printf scratched | dd of=a bs=1 seek=100 conv=notrunc status=none
    if head -c 1 mnt/x; then exit 1; fi; cmp -i 128K source mnt/x`);
  expect((await sandbox.swapfs('check', '--data', 'mnt')).stderr).toContain('32 damaged pages');
});

mountTest('cp shares slots, keeps holes, and leaves the files apart', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--driver direct --memory 1M --swap a:64M');
  await sandbox.sh('head -c 8M /dev/urandom > source; cp source mnt/x');
  await sandbox.sh(`cp mnt/x mnt/y; "$SWAPFS_NODE" -e 'fs.copyFileSync("mnt/x", "mnt/z")'`);
  expect((await sandbox.status()).swap).toMatchObject({ usedSlots: 2048, storedPages: 3 * 2048 });
  await sandbox.sh(`fallocate -p -o 1M -l 4M mnt/y; cp mnt/y mnt/sparse; cmp mnt/y mnt/sparse
    echo changed | dd of=mnt/x conv=notrunc status=none; truncate -s 5000 mnt/x; rm mnt/y; ${COLD_COMPARE} mnt/z`);
  expect(await sandbox.sh('du -k mnt/sparse')).toMatch(/^4096\s/);
  await sandbox.expectSound();
});

mountTest('a full mount of packed and shared pages can be overwritten with noise, with no pool', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--driver direct --memory 0 --swap a:6M --compress zstd');
  await sandbox.sh(`${TEXT}; dd if=source of=mnt/a bs=1M count=2 status=none; cp mnt/a mnt/b; cp mnt/a mnt/c`);
  expect((await sandbox.status()).capacity.freePages).toBe(0);
  await sandbox.sh(`fio --name=noise --filename=mnt/a:mnt/b:mnt/c --size=6M --rw=randwrite --bs=4k --direct=1 \\
    --refill_buffers --verify=crc32c --verify_fatal=1 --fallocate=none --file_service_type=random`);
  expect((await sandbox.status()).swap).toMatchObject({ usedSlots: 1536, storedPages: 1536 });
  await sandbox.expectSound();
});

mountTest('a delete gives disk blocks and frames back by itself', async () => {
  const sandbox = new Sandbox();
  const { pid } = await sandbox.mount('--memory 48M --page-out pressure --swap a:128M');
  await sandbox.sh('head -c 80M /dev/urandom | dd of=mnt/x bs=1M iflag=fullblock status=none');
  const before = residentBytes(pid);
  expect(diskBytes(sandbox.path('a'))).toBeGreaterThan(30 * MIB);
  await sandbox.sh('rm mnt/x');
  await expect.poll(() => diskBytes(sandbox.path('a'))).toBeLessThan(MIB);
  await expect.poll(() => before - residentBytes(pid)).toBeGreaterThan(36 * MIB);
});

mountTest.each([
  ['a sparse file', 'true', '', false],
  ['--no-discard', 'true', '--no-discard', true],
  ['a preallocated file', 'fallocate -l 16M a', '', true],
])('trim with %s', async (_, prepare, flags, keepsBlocks) => {
  const sandbox = new Sandbox();
  await sandbox.sh(prepare);
  await sandbox.mount(`--memory 0 --swap a:16M ${flags}`);
  await sandbox.sh('head -c 8M /dev/urandom > source; cp source mnt/x; truncate -s 1M mnt/x source');
  await sandbox.ctl('trim');
  const bytes = diskBytes(sandbox.path('a'));
  expect([bytes >= 8 * MIB, bytes < 2 * MIB]).toEqual([keepsBlocks, !keepsBlocks]);
  expect((await sandbox.status()).swap.diskBytes).toBe(bytes);
  await sandbox.sh(`${COLD_COMPARE} mnt/x`);
});

mountTest('a preallocated file is still preallocated after the unmount', async () => {
  const sandbox = new Sandbox();
  await sandbox.sh('fallocate -l 16M a; swapfs mount mnt --swap a; echo data > mnt/x; swapfs umount mnt');
  expect(diskBytes(sandbox.path('a'))).toBeGreaterThanOrEqual(16 * MIB);
});

rootTest(
  'a filesystem that cannot punch holes is no error, and one in RAM gets a notice unless compressed',
  async () => {
    const sandbox = new Sandbox();
    await sandbox.sh('mkdir ram; mount -t ramfs test ram');
    const notice = async (flags) =>
      (await sandbox.swapfs('run', '--quiet', '--swap', 'ram/b:1M', ...flags, 'true')).stderr;
    expect([await notice(['--compress', 'off']), await notice([])]).toEqual([expect.stringContaining('takes RAM'), '']);
    const { log } = await sandbox.mount('--memory 0 --swap ram/a:16M');
    await sandbox.sh('head -c 1M /dev/urandom > source; cp source mnt/x; cp source mnt/y; rm mnt/x');
    await sandbox.ctl('trim');
    await sandbox.sh(`${COLD_COMPARE} mnt/y`);
    expect(readFileSync(log, 'utf8')).toBe('');
  },
);

rootTest('a missing library is an error when it was named, and a notice under auto', async () => {
  const sandbox = new Sandbox();
  const { stdout, stderr } = await sandbox.inNamespace(`
    mount --bind /dev/null "$(realpath "$(PATH=$PATH:/sbin ldconfig -p | awk '$1 == "liblz4.so.1" { print $NF; exit }')")"
    for mode in lz4 auto; do "$SWAPFS_NODE" "$SWAPFS_CLI" run --quiet --compress $mode -- echo ran || echo refused; done`);
  expect(stdout).toBe('refused\nran\n');
  expect(stderr).toMatch(/cannot compress with lz4: liblz4.so.1 does not load.*liblz4-1.*\n.*not compressing with lz4/);
});

mountTest('the size can grow, with the default swap file, and shrink to what is reserved', async () => {
  const sandbox = new Sandbox();
  await sandbox.mount('--size 2M --memory 1M');
  await sandbox.sh('head -c 6M /dev/urandom > source; if cp source mnt/x; then exit 1; fi');
  await sandbox.ctl('size 8M');
  await sandbox.sh(`cp source mnt/x; if echo size 5M > mnt/.swap/ctl; then exit 1; fi; cmp source mnt/x`);
  expect(await sandbox.status()).toMatchObject({ capacity: { totalPages: 2048 }, swap: { totalSlots: 1792 } });
  await sandbox.ctl('size 6M');
  expect((await sandbox.status()).capacity).toEqual({ totalPages: 1536, freePages: 0 });
  await sandbox.expectSound();
});
