// The cost of a byte and of a file, at one size and at ten times that.
import { join } from 'node:path';
import { withSubject } from './subjects.mjs';
import { interleave, load, MIB, median, PAGE, printTable, run, verdict, withSpread } from './tools.mjs';

// A smaller pool keeps the larger size under the amount of dirty data at which the kernel slows writers to disk speed.
const POOL = '64M';
const BASE_BYTES = 256 * MIB;
const BASE_FILES = 10_000;

async function measure({ point, settle }, factor) {
  const file = join(point, 'data');
  const bytes = BASE_BYTES * factor;
  const files = BASE_FILES * factor;
  await load('churn', point, 3000, PAGE);
  let seconds = await load('write', file, bytes, MIB);
  await settle();
  await load('uncache', file);
  seconds += await load('read', file, MIB);
  await run('rm', file);
  await settle();
  const fileSeconds = (await load('create', point, files, PAGE)) + (await load('delete', point, files));
  return {
    'µs to write and read 1 MiB': (seconds * 1e6) / (bytes / MIB),
    'µs to create and delete a file': (fileSeconds * 1e6) / files,
  };
}

export async function scaling({ rounds }) {
  const results = await interleave(['1', '10'], rounds, (factor) =>
    withSubject('swapfs', (mounted) => measure(mounted, Number(factor)), ['--memory', POOL]),
  );
  const rows = Object.keys(results[1]).map((name) => {
    const ratio = median(results[10][name]) / median(results[1][name]);
    return [
      name,
      withSpread(results[1][name]),
      withSpread(results[10][name]),
      ratio.toFixed(2),
      `1.3: ${verdict(ratio <= 1.3)}`,
    ];
  });
  printTable(
    `Scaling, with a ${POOL} pool`,
    ['', `256M, ${BASE_FILES} files`, 'ten times that', 'ratio', 'target'],
    rows,
  );
}
