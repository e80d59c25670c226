// How much longer `swapfs mount` takes with `--fs ext4`, by the size of the mount.
import { statfsSync } from 'node:fs';
import { join } from 'node:path';
import { withDirectory, withImageDisk } from './disks.mjs';
import { interleave, median, printTable, whole, withSpread } from './results.mjs';
import { chosenJobs } from './settings.mjs';
import { labelOf, withSubject } from './subjects.mjs';
import { GIB } from './tools.mjs';

const SIZES = { '1G': GIB, '64G': 64 * GIB, '1T': 1024 * GIB, '4T': 4096 * GIB };
/** A mount offers no more than its disk has free, so the swap files go on a sparse disk that is larger than any. */
const DISK_SIZE = '5T';
const FEW_INODES = ['-T', 'largefile4'];
const SUBJECTS = ['mount', 'mount-ext4'];
const LEAST_SHARE_OFFERED = 0.8;

function measure(subject, size, disk) {
  const use = ({ point, mountSeconds }) => {
    const { bavail, bsize } = statfsSync(point);
    const offered = bavail * bsize;
    if (offered < SIZES[size] * LEAST_SHARE_OFFERED) throw new Error(`a mount of ${size} offers only ${offered} bytes`);
    return { ms: mountSeconds * 1000 };
  };
  return withDirectory(disk.directory, (home) =>
    withSubject(subject, use, { flags: ['--swap', `${join(home, 'swap')}:${size}`] }),
  );
}

export async function mountTime() {
  const rows = [];
  const measureAll = async (disk) => {
    for (const size of chosenJobs(SIZES)) {
      const results = await interleave(SUBJECTS, (subject) => measure(subject, size, disk));
      const [native, ext4] = SUBJECTS.map((subject) => results[subject].ms);
      rows.push([size, withSpread(native), withSpread(ext4), whole(median(ext4) - median(native))]);
    }
  };
  await withImageDisk(DISK_SIZE, measureAll, FEW_INODES);
  printTable('Milliseconds to mount', ['swap file', ...SUBJECTS.map(labelOf), 'difference'], rows);
}
