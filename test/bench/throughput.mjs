// The six workloads. No file is deleted before the last of them, so each write gets slots that were never used.
import { join } from 'node:path';
import { figure, median, printTable } from './results.mjs';
import { chosenJobs, sized } from './settings.mjs';
import { C_PEERS, compareSpeeds } from './speeds.mjs';
import { labelOf } from './subjects.mjs';
import { cpuSeconds, GIB, MIB, PAGE } from './tools.mjs';

/** Four times the default pool. */
export const DATA_BYTES = sized(GIB);

const LONG = { smallWriteBytes: DATA_BYTES, bytes: DATA_BYTES, operations: sized(100_000), files: sized(8000) };
const SHORT = { smallWriteBytes: sized(6000) * PAGE, bytes: sized(128 * MIB), operations: sized(6000), files: 1000 };

// Small requests stop after this long, or the slowest peer would take most of the benchmark's time.
const WRITE_MS = sized(3000);
const OTHER_MS = sized(1500);

/** `command` is for load.c. `needsData` marks those that work on the file of the 1M write. */
function workloads({ smallWriteBytes, bytes, operations, files }, point = '') {
  const file = join(point, 'data');
  const [mib, thousands] = [bytes / MIB, operations / 1000];
  const reading = { needsData: true, before: ['uncache', file] };
  return {
    'write-4k': {
      heading: '4K write',
      amount: smallWriteBytes / MIB,
      command: ['write', `${file}.small`, smallWriteBytes, PAGE, WRITE_MS],
    },
    'write-1m': { heading: '1M write', amount: mib, command: ['write', file, bytes, MIB] },
    'read-1m': { heading: '1M read', amount: mib, ...reading, command: ['read', file, MIB] },
    'random-read': {
      heading: 'random read',
      amount: thousands,
      ...reading,
      command: ['randread', file, operations, OTHER_MS],
    },
    'random-write': {
      heading: 'random write',
      amount: thousands,
      needsData: true,
      command: ['randwrite', file, operations, OTHER_MS],
    },
    'small-files': {
      heading: 'small files',
      amount: Math.ceil(files / 1000),
      command: ['churn', point, files, PAGE, OTHER_MS],
    },
  };
}

async function measure({ point, pid, settle, client }, sizes, names) {
  const all = workloads(sizes, point);
  if (!names.includes('write-1m') && names.some((name) => all[name].needsData))
    await client(...all['write-1m'].command);
  const figures = {};
  for (const name of names) {
    const { amount, before, command } = all[name];
    await settle();
    if (before) await client(...before);
    const cpuBefore = cpuSeconds(pid);
    const { seconds, share } = await client(...command);
    await settle();
    figures[name] = (amount * share) / seconds;
    if (pid) figures[`${name} cpu`] = (cpuSeconds(pid) - cpuBefore) / share;
  }
  return figures;
}

async function sixWorkloads(subjects, sizes) {
  const all = workloads(sizes);
  const names = chosenJobs(all);
  const columns = Object.fromEntries(names.map((name) => [name, all[name].heading]));
  const results = await compareSpeeds(subjects, columns, (opened) => measure(opened, sizes, names));
  return { columns, results };
}

export async function throughput() {
  const { columns, results } = await sixWorkloads(['run', 'run-user', 'mount', 'baseline', ...C_PEERS], LONG);
  const cpuNames = Object.keys(columns).map((name) => `${name} cpu`);
  printTable(
    'CPU seconds of the daemon, scaled to the whole workload',
    ['', ...Object.values(columns)],
    Object.entries(results)
      .filter(([, figures]) => figures[cpuNames[0]])
      .map(([subject, figures]) => [labelOf(subject), ...cpuNames.map((name) => figure(median(figures[name])))]),
  );
}

export const firstSeconds = () => sixWorkloads(['run', ...C_PEERS], SHORT);

export const variants = () => sixWorkloads(['encrypt', 'gocryptfs', 'fuse-native', 'pass-through'], LONG);

export const kernel = () => sixWorkloads(['run', 'directory', 'tmpfs'], LONG);
