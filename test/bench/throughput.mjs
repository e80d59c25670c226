// The six workloads on every subject, and the ratios that follow from them.
import { join } from 'node:path';
import { withSubject } from './subjects.mjs';
import {
  cpuSeconds,
  figure,
  GIB,
  geometricMean,
  interleave,
  load,
  MIB,
  median,
  PAGE,
  printTable,
  run,
  verdict,
  withSpread,
} from './tools.mjs';

/** Four times the default pool. */
export const DATA_BYTES = GIB;
const RANDOM_COUNT = 100_000;
const FILE_COUNT = 8000;

const WORKLOADS = [
  { name: '4K write', amount: DATA_BYTES / MIB, time: (file) => load('write', file, DATA_BYTES, PAGE) },
  {
    name: '1M write',
    amount: DATA_BYTES / MIB,
    before: (file) => run('rm', file),
    time: (file) => load('write', file, DATA_BYTES, MIB),
  },
  { name: '1M read', amount: DATA_BYTES / MIB, before: uncache, time: (file) => load('read', file, MIB) },
  {
    name: 'random read',
    amount: RANDOM_COUNT / 1000,
    before: uncache,
    time: (file) => load('randread', file, RANDOM_COUNT),
  },
  { name: 'random write', amount: RANDOM_COUNT / 1000, time: (file) => load('randwrite', file, RANDOM_COUNT) },
  {
    name: 'small files',
    amount: FILE_COUNT / 1000,
    time: (_, point) => load('churn', point, FILE_COUNT, PAGE),
  },
];
const NAMES = WORKLOADS.map(({ name }) => name);

const SUBJECTS = [
  'swapfs',
  'swapfs, 128K read-ahead',
  'swapfs --writeback-cache',
  'bindfs',
  'passthrough_ll',
  'swapfs --encrypt',
  'gocryptfs',
  'swapfs, fuse-native',
  'fuse-native pass-through',
  'tmpfs',
  'disk',
];

const C_PEERS = ['bindfs', 'passthrough_ll'];
const COMPARISONS = [
  { subject: 'swapfs', peers: C_PEERS, mean: 1.3, least: 1 },
  { subject: 'swapfs, 128K read-ahead', peers: C_PEERS, mean: 1.3, least: 1 },
  { subject: 'swapfs --encrypt', peers: ['gocryptfs'], mean: 2, least: 1 },
  { subject: 'swapfs, fuse-native', peers: ['fuse-native pass-through'], mean: 0.85, least: 0 },
  { subject: 'swapfs', peers: ['tmpfs'] },
];

function uncache(file) {
  return load('uncache', file);
}

async function measure({ point, pid, settle }) {
  const file = join(point, 'data');
  const figures = {};
  for (const { name, amount, before, time } of WORKLOADS) {
    await before?.(file);
    await settle();
    const cpuBefore = cpuSeconds(pid);
    figures[name] = amount / (await time(file, point));
    await settle();
    figures[`${name} cpu`] = cpuSeconds(pid) - cpuBefore;
  }
  return figures;
}

export async function throughput({ rounds, only }) {
  const subjects = SUBJECTS.filter((subject) => !only || only.includes(subject));
  const results = await interleave(subjects, rounds, (subject) => withSubject(subject, measure));
  const rows = (cell) => subjects.map((subject) => [subject, ...NAMES.map((name) => cell(results[subject], name))]);
  printTable(
    'Throughput: MiB/s for the first three, then thousands of operations or files a second',
    ['', ...NAMES],
    rows((figures, name) => withSpread(figures[name])),
  );
  printTable(
    'CPU seconds of the daemon for the same work',
    ['', ...NAMES],
    rows((figures, name) => figure(median(figures[`${name} cpu`]))).filter(
      ([name]) => name !== 'tmpfs' && name !== 'disk',
    ),
  );

  const measured = COMPARISONS.filter(({ subject, peers }) => [subject, ...peers].every((name) => results[name]));
  const ratioRows = measured.map(({ subject, peers, mean, least }) => {
    const fastestPeer = (name) => Math.max(...peers.map((peer) => median(results[peer][name])));
    const ratios = NAMES.map((name) => median(results[subject][name]) / fastestPeer(name));
    const holds = geometricMean(ratios) >= mean && Math.min(...ratios) >= least;
    const target = mean ? `mean ${mean}${least ? `, each ${least}` : ''}: ${verdict(holds)}` : 'none';
    const against = peers.length > 1 ? 'the faster C peer' : peers[0];
    return [`${subject} / ${against}`, ...[...ratios, geometricMean(ratios)].map((ratio) => ratio.toFixed(2)), target];
  });
  printTable('Ratios of the medians', ['', ...NAMES, 'geometric mean', 'target'], ratioRows);
}
