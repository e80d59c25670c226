// The p99 of a stat that reaches the daemon, while another process keeps it busy.
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { withSubject } from './subjects.mjs';
import {
  GIB,
  interleave,
  LOAD,
  load,
  MIB,
  median,
  printTable,
  run,
  SWAPFS,
  uncacheBacking,
  verdict,
  withSpread,
} from './tools.mjs';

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
  figures[BASELINE] = await p99Micros(probe, () => load('write', file, 2 * GIB, MIB));

  await chill();
  figures['cold reads'] = await p99Micros(probe, async () => {
    await load('randread', file, 5000);
    await load('read', file, MIB);
  });

  await chill();
  const [first] = (await status()).swapFiles;
  await run(SWAPFS, 'swapon', point, `${join(backing, 'second.swap')}:16G`);
  figures['a swapoff of 2G'] = await p99Micros(probe, () => run(SWAPFS, 'swapoff', point, first.path));

  await run('dd', 'if=/dev/zero', `of=${file}`, 'bs=1M', 'seek=2048', 'count=2048');
  await chill();
  figures['a delete of 4G'] = await p99Micros(probe, () => run('rm', file).then(status));
  return figures;
}

export async function latency({ rounds }) {
  const { swapfs } = await interleave(['swapfs'], rounds, (subject) => withSubject(subject, measure));
  const rows = Object.entries(swapfs).map(([name, values]) => {
    const ratio = median(values) / median(swapfs[BASELINE]);
    return [name, withSpread(values), ratio.toFixed(2), name === BASELINE ? 'none' : `10: ${verdict(ratio <= 10)}`];
  });
  printTable('p99 of a stat', ['beside', 'µs', 'ratio', 'target'], rows);
}
