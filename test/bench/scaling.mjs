// The cost of a byte and of a file, at one size and at ten times that.
//
// Each mount does its work twice. The first pass also pays for memory that the kernel has not used lately, which in a
// virtual machine can cost more than the work itself, and which only the larger size runs into. So it is shown apart,
// beside a plain directory.
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { interleave, median, printTable, ratio, withSpread } from './results.mjs';
import { sized } from './settings.mjs';
import { withSubject } from './subjects.mjs';
import { load, MIB, PAGE, run } from './tools.mjs';

// A smaller pool keeps the larger size under the amount of dirty data at which the kernel slows writers to disk speed.
const POOL = '64M';
const BASE_BYTES = sized(256 * MIB);
const BASE_FILES = sized(10_000);
const FACTOR = 10;
/** The kernel hands free memory back to a host within seconds. Each first pass starts after that, whatever ran before. */
const REST_MS = sized(5000);

const microsPerMib = (seconds, bytes) => (seconds * 1e6) / (bytes / MIB);

async function passOfBytes({ point, settle }, bytes) {
  const file = join(point, 'data');
  const write = await load('write', file, bytes, MIB);
  await settle();
  const readAnew = () => load('uncache', file).then(() => load('read', file, MIB));
  const reads = [await readAnew(), await readAnew()];
  await run('rm', file);
  await settle();
  return { write: microsPerMib(write, bytes), reads: reads.map((seconds) => microsPerMib(seconds, bytes)) };
}

async function passOfFiles({ point }, files) {
  return (((await load('create', point, files, PAGE)) + (await load('delete', point, files))) * 1e6) / files;
}

async function measureSwapfs(mounted, factor) {
  // Without this the daemon's start-up would weigh on the small size, and flatter the first pass.
  await load('churn', mounted.point, 3000, PAGE);
  await delay(REST_MS);
  const first = await passOfBytes(mounted, BASE_BYTES * factor);
  const second = await passOfBytes(mounted, BASE_BYTES * factor);
  const firstFile = await passOfFiles(mounted, BASE_FILES * factor);
  return {
    'write 1 MiB': second.write,
    'read 1 MiB': second.reads[1],
    'create and delete a file': await passOfFiles(mounted, BASE_FILES * factor),
    'first pass: write 1 MiB': first.write,
    'first pass: write and read 1 MiB': first.write + first.reads[0],
    'first pass: create and delete a file': firstFile,
  };
}

async function measureDisk({ point }, factor) {
  await delay(REST_MS);
  const seconds = await load('write', join(point, 'data'), BASE_BYTES * factor, MIB);
  return { 'first pass: write 1 MiB to a directory': microsPerMib(seconds, BASE_BYTES * factor) };
}

async function measure(factor) {
  return {
    ...(await withSubject('mount', (mounted) => measureSwapfs(mounted, factor), { flags: ['--memory', POOL] })),
    ...(await withSubject('directory', (mounted) => measureDisk(mounted, factor))),
  };
}

export async function scaling() {
  const { 1: small, [FACTOR]: large } = await interleave([1, FACTOR], measure);
  const rows = Object.keys(small).map((name) => {
    return [name, withSpread(small[name]), withSpread(large[name]), ratio(median(large[name]) / median(small[name]))];
  });
  printTable(
    `Scaling, with a ${POOL} pool`,
    ['µs to', `${BASE_BYTES / MIB}M, ${BASE_FILES} files`, 'ten times that', 'ratio'],
    rows,
  );
}
