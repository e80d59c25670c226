// Re-reading a file that the kernel has cached. Both mounts stay up, and the passes alternate between them.
import { join } from 'node:path';
import { interleave, median, printTable, ratio, withSpread } from './results.mjs';
import { settings } from './settings.mjs';
import { withSubject } from './subjects.mjs';
import { DATA_BYTES } from './throughput.mjs';
import { load, MIB } from './tools.mjs';

const FILES_PER_ROUND = 4;
const PASSES = 5;

async function measure(mounts) {
  const fileOf = (subject) => join(mounts[subject].point, 'data');
  for (const subject of Object.keys(mounts)) {
    await load('write', fileOf(subject), DATA_BYTES, MIB);
    await mounts[subject].settle();
    await load('read', fileOf(subject), MIB);
  }
  return interleave(
    Object.keys(mounts),
    async (subject) => ({
      speed: DATA_BYTES / MIB / (await load('read', fileOf(subject), MIB)),
    }),
    PASSES,
  );
}

export async function cached() {
  const [swapfs, tmpfs] = [{ speed: [] }, { speed: [] }];
  // Speed here depends on which physical pages a file gets, so there are many files and the two take turns to go first.
  for (let round = 0; round < settings.rounds * FILES_PER_ROUND; round++) {
    const [first, second] = round % 2 === 0 ? ['mount', 'tmpfs'] : ['tmpfs', 'mount'];
    const results = await withSubject(first, (one) =>
      withSubject(second, (other) => measure({ [first]: one, [second]: other })),
    );
    swapfs.speed.push(median(results.mount.speed));
    tmpfs.speed.push(median(results.tmpfs.speed));
  }
  const row = [withSpread(swapfs.speed), withSpread(tmpfs.speed), ratio(median(swapfs.speed) / median(tmpfs.speed))];
  printTable('Re-reading a cached file, MiB/s', ['`swapfs mount`', 'tmpfs', 'ratio'], [row]);
}
