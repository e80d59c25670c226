// The daemon's peak resident memory against its budget. Each case runs once.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { logText } from './inputs.mjs';
import { interleave, median, printTable, whole } from './results.mjs';
import { chosenJobs, chosenSubjects, sized } from './settings.mjs';
import { labelOf, withSubject } from './subjects.mjs';
import { DATA_BYTES } from './throughput.mjs';
import { load, MIB, PAGE, writeFrom } from './tools.mjs';

const COPIES = 8;
const FILE_COUNT = sized(1_000_000);
const SMALL_FILE_BYTES = 100;
const COMPRESSION_BYTES = 16 * MIB;

async function storeData({ point, flush }) {
  const input = await logText(DATA_BYTES);
  const files = Array.from({ length: COPIES }, (_, index) => join(point, `data${index}`));
  // Small writes go through the pool and fill it; large ones would pass it by.
  for (const file of files) await writeFrom(input, file, file === files[0] ? 8 * PAGE : MIB);
  await flush?.();
  for (const file of files) {
    await load('uncache', file);
    await load('read', file, MIB);
  }
  return COPIES * DATA_BYTES;
}

async function storeFiles({ point, flush }) {
  await load('create', point, FILE_COUNT, SMALL_FILE_BYTES);
  await flush?.();
  return FILE_COUNT * SMALL_FILE_BYTES;
}

const TEXT = `${(COPIES * DATA_BYTES) / MIB} MiB of log text`;
const compressed = (method) => ({
  label: `${TEXT}, ${method}`,
  flags: ['--compress', method],
  extra: COMPRESSION_BYTES,
});
const CASES = {
  plain: { label: TEXT },
  encrypt: { label: `${TEXT}, encrypted`, flags: ['--encrypt'], share: 0.01 },
  lz4: compressed('lz4'),
  zstd: compressed('zstd'),
  files: { label: `${FILE_COUNT} files of ${SMALL_FILE_BYTES} bytes`, store: storeFiles },
};

function measure(subject, { flags, store = storeData, share = 0.005, extra = 0 }) {
  const use = async (opened) => {
    const storedBytes = await store(opened);
    const { memory: pool, swap, files, fs } = await opened.status();
    const fixed = pool.limitPages * PAGE + 96 * MIB + extra;
    // The files of ext4 are unknown to the daemon.
    const budget = fixed + share * storedBytes + swap.totalSlots / 4 + (fs === 'ext4' ? 0 : 600 * files.used);
    const peak = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${opened.pid}/status`, 'latin1'))[1]) * 1024;
    return { peak: peak / MIB, budget: budget / MIB };
  };
  return withSubject(subject, use, { flags });
}

export async function memory() {
  const subjects = chosenSubjects(['mount-ext4', 'mount', 'baseline']);
  const rows = [];
  for (const contents of chosenJobs(CASES).map((name) => CASES[name])) {
    console.error(contents.label);
    const results = await interleave(subjects, (subject) => measure(subject, contents), 1);
    const cell = ({ peak, budget }) => `${whole(median(peak))} of ${whole(median(budget))}`;
    rows.push([contents.label, ...subjects.map((subject) => cell(results[subject]))]);
  }
  printTable("MiB of the daemon's peak resident memory, and of its budget", ['', ...subjects.map(labelOf)], rows);
}
