// Parallel clients, cold reads, and two real jobs.
import { randomBytes } from 'node:crypto';
import { appendFileSync, mkdirSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratch, withSubject } from './subjects.mjs';
import { DATA_BYTES } from './throughput.mjs';
import { interleave, load, MIB, printTable, run, timed, uncacheBacking, withSpread } from './tools.mjs';

const SUBJECTS = ['swapfs', 'bindfs', 'passthrough_ll', 'tmpfs', 'disk'];
const JOBS = 4;
const RANDOM_COUNT = 10_000;
const SORT_BYTES = 320 * MIB;
const SOURCE_TREE = join(dirname(dirname(process.execPath)), 'include/node');

const archive = join(scratch, 'source.tar');
const unsorted = join(scratch, 'lines.txt');

async function prepareInputs() {
  await run('tar', 'cf', archive, '-C', SOURCE_TREE, '.');
  for (let written = 0; written < SORT_BYTES; written += 16 * MIB) {
    appendFileSync(
      unsorted,
      randomBytes(12 * MIB)
        .toString('base64')
        .replace(/(.{511})./g, '$1\n'),
    );
  }
}

async function measure({ point, backing, settle }) {
  const figures = {};
  const parts = Array.from({ length: JOBS }, (_, job) => join(point, `part${job}`));
  const together = (command, ...args) => timed(() => Promise.all(parts.map((part) => load(command, part, ...args))));
  const mib = DATA_BYTES / MIB;

  figures['4 jobs, 1M write (MiB/s)'] = mib / (await together('write', DATA_BYTES / JOBS, MIB));
  await settle();
  await together('uncache');
  figures['4 jobs, 1M read (MiB/s)'] = mib / (await together('read', MIB));
  await together('uncache');
  figures['4 jobs, random read (k/s)'] = (JOBS * RANDOM_COUNT) / 1000 / (await together('randread', RANDOM_COUNT));
  await run('rm', ...parts);

  const file = join(point, 'data');
  await load('write', file, DATA_BYTES, MIB);
  await settle();
  const cold = async (...args) => {
    await load('uncache', file);
    await uncacheBacking(backing);
    return load(args[0], file, args[1]);
  };
  figures['cold random read (k/s)'] = RANDOM_COUNT / 1000 / (await cold('randread', RANDOM_COUNT));
  figures['cold 1M read (MiB/s)'] = mib / (await cold('read', MIB));
  await run('rm', file);

  await settle();
  const tree = join(point, 'tree');
  mkdirSync(tree);
  figures['untar and delete (s)'] = await timed(async () => {
    await run('tar', 'xf', archive, '-C', tree);
    await run('rm', '-r', tree);
  });
  await load('read', unsorted, MIB);
  figures['sort 320M (s)'] = await timed(() =>
    run('env', 'LC_ALL=C', 'sort', '-S', '64M', '-T', point, '-o', '/dev/null', unsorted),
  );
  return figures;
}

export async function jobs({ rounds }) {
  await prepareInputs();
  const results = await interleave(SUBJECTS, rounds, (subject) => withSubject(subject, measure));
  const rows = Object.keys(results.swapfs).map((name) => [
    name,
    ...SUBJECTS.map((subject) => withSpread(results[subject][name])),
  ]);
  const entries = readdirSync(SOURCE_TREE, { recursive: true }).length;
  printTable(`Other workloads (the source tree has ${entries} entries)`, ['', ...SUBJECTS], rows);
}
