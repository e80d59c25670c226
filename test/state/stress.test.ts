// `make stress` runs this for ten minutes.
import { readdirSync, readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { execute, mountTest, Sandbox } from '../support/sandbox.js';

const SECONDS = Number(process.env.STRESS_SECONDS ?? 12);
const ROUNDS = SECONDS >= 60 ? 10 : 4;
const STRESSORS =
  'access chmod copy-file dentry dir dirdeep fallocate fpunch hdd iomix link lockf rename seek symlink utime xattr';
// These keep the stressors within the mount's 2 GiB.
const BOUNDS =
  '--copy-file-bytes 128M --dirdeep-inodes 2000 --fallocate-bytes 16M --hdd-bytes 32M --iomix-bytes 16M --seek-size 16M --dir-dirs 500';

// Each pass copies a file, changes both, and makes the same changes to a pair on the disk.
const COPIES = `
  end=$((SECONDS + $1)); mkdir -p disk
  seq 1 1500000 | tee disk/a > mnt/work/a
  while
    from=$((RANDOM * 300)) length=$((RANDOM * 8 + 1))
    head -c $length /dev/urandom > patch
    for place in disk mnt/work; do
      cp $place/a $place/b
      dd if=patch of=$place/a bs=64K seek=$from oflag=seek_bytes conv=notrunc status=none
      fallocate --punch-hole --offset $((from / 2)) --length $length $place/b
    done
    for name in a b; do dd if=mnt/work/$name iflag=direct bs=256K status=none | cmp - disk/$name; done
    [ $SECONDS -lt $end ]
  do :; done`;

mountTest(
  'parallel fio, stress-ng and copies leave nothing behind',
  { timeout: (SECONDS * 3 + 300) * 1000 },
  async () => {
    const sandbox = new Sandbox();
    const { pid } = await sandbox.mount('--memory 16M --swap a:1G --swap b:1G --compress lz4');
    const seconds = Math.ceil(SECONDS / ROUNDS);
    const run = async (program, args) => {
      const { status, stdout, stderr } = await execute(program, args.split(' '), {
        cwd: sandbox.directory,
        timeout: (seconds + 200) * 1000,
      });
      expect(status, stdout + stderr).toBe(0);
    };
    const samples = [];
    for (let round = 0; round < ROUNDS; round++) {
      await sandbox.sh('mkdir mnt/work');
      const stressors = STRESSORS.split(' ').map((name) => `--${name} 1`);
      await Promise.all([
        run(
          'fio',
          `--name=v --directory=mnt/work --size=32M --numjobs=2 --rw=randwrite --bsrange=1k-256k --verify=crc32c --verify_backlog=256 --verify_fatal=1 --time_based --runtime=${seconds} --direct=1 --buffer_compress_percentage=60 --buffer_compress_chunk=1k`,
        ),
        run('stress-ng', `--temp-path mnt/work --verify --timeout ${seconds} ${stressors.join(' ')} ${BOUNDS}`),
        sandbox.sh(COPIES, seconds),
      ]);
      await sandbox.expectSound();
      const { swap } = await sandbox.status();
      expect(swap.usedSlots).toBeLessThan(swap.storedPages);
      await sandbox.sh('rm -r mnt/work');
      await expect
        .poll(() => sandbox.status())
        .toMatchObject({
          caches: 0,
          files: { used: 1 },
          memory: { residentPages: 0 },
          swap: { usedSlots: 0, reservedSlots: 0 },
          hash: { blocks: 0 },
        });
      const kib = Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))[1]);
      samples.push({ mib: Math.round(kib / 1024), descriptors: readdirSync(`/proc/${pid}/fd`).length });
    }
    if (process.env.STRESS_SECONDS) console.table(samples);
    expect(samples.at(-1).descriptors).toBe(samples[0].descriptors);
    // The first rounds compile the code and grow the tables to their working size.
    expect(samples.at(-1).mib / samples[(ROUNDS >> 1) - 1].mib).toBeLessThan(1.25);
  },
);
