// The p99 of a stat that reaches the daemon, while another process keeps it busy.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { interleave, median, printTable, ratio, withSpread } from './results.mjs';
import { sized } from './settings.mjs';
import { withSubject } from './subjects.mjs';
import { GIB, LOAD, load, MIB, run, SWAPFS, uncacheBacking } from './tools.mjs';

const FILE_BYTES = sized(2 * GIB);
const BASELINE = 'a streaming writer';

async function p99Micros(probe, disturbance) {
  const prober = promisify(execFile)(LOAD, ['stat', probe]);
  try {
    await disturbance();
  } finally {
    prober.child.stdin.end();
  }
  return Number((await prober).stdout.split(' ')[0]) * 1e6;
}

async function measure({ point, backing, settle, status }) {
  const [probe, file] = [join(point, 'probe'), join(point, 'data')];
  writeFileSync(probe, '');
  const figures = {};
  const chill = async () => {
    await settle();
    await load('uncache', file);
    await uncacheBacking(backing);
  };
  figures[BASELINE] = await p99Micros(probe, () => load('write', file, FILE_BYTES, MIB));

  await chill();
  figures['cold reads'] = await p99Micros(probe, async () => {
    await load('randread', file, sized(5000));
    await load('read', file, MIB);
  });

  await chill();
  const [first] = (await status()).swapFiles;
  await run(SWAPFS, 'swapon', point, `${join(backing, 'second.swap')}:16G`);
  figures['a swapoff of 2G'] = await p99Micros(probe, () => run(SWAPFS, 'swapoff', point, first.path));

  const mib = FILE_BYTES / MIB;
  await run('dd', `if=${file}`, `of=${file}`, 'bs=1M', `seek=${mib}`, `count=${mib}`, 'conv=notrunc');
  await chill();
  figures['a delete of 4G'] = await p99Micros(probe, () => run('rm', file).then(status));
  return figures;
}

export async function latency() {
  const { mount } = await interleave(['mount'], (subject) => withSubject(subject, measure));
  const rows = Object.entries(mount).map(([name, values]) => [
    name,
    withSpread(values),
    ratio(median(values) / median(mount[BASELINE])),
  ]);
  printTable('p99 of a `stat`', ['beside', 'µs', 'ratio'], rows);
}
