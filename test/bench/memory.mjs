// The daemon's peak resident memory against its budget. Each case runs once.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { withSubject } from './subjects.mjs';
import { figure, GIB, load, MIB, PAGE, printTable, verdict } from './tools.mjs';

const DATA_BYTES = 8 * GIB;
const FILE_COUNT = 1_000_000;
const SMALL_FILE_BYTES = 100;

async function storeData({ point }) {
  const file = join(point, 'data');
  // Small writes go through the pool and fill it; large ones would pass it by.
  await load('write', `${file}.small`, GIB / 2, 8 * PAGE);
  await load('write', file, DATA_BYTES - GIB / 2, MIB);
  await load('uncache', file);
  await load('read', file, MIB);
  return DATA_BYTES;
}

async function storeFiles({ point }) {
  await load('create', point, FILE_COUNT, SMALL_FILE_BYTES);
  return FILE_COUNT * SMALL_FILE_BYTES;
}

const CASES = [
  { name: '8 GiB stored', subject: 'swapfs', share: 0.005, store: storeData },
  { name: '8 GiB stored, encrypted', subject: 'swapfs --encrypt', share: 0.01, store: storeData },
  { name: `a million files of ${SMALL_FILE_BYTES} bytes`, subject: 'swapfs', share: 0.005, store: storeFiles },
];

export async function memory() {
  const rows = [];
  for (const { name, subject, share, store } of CASES) {
    console.error(name);
    await withSubject(subject, async (mounted) => {
      const storedBytes = await store(mounted);
      const status = await mounted.status();
      const poolBytes = status.memory.limitPages * PAGE;
      const budget = poolBytes + 96 * MIB + share * storedBytes + status.swap.totalSlots / 4 + 600 * status.files.used;
      const peak = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${mounted.pid}/status`, 'latin1'))[1]) * 1024;
      rows.push([
        name,
        figure(peak / MIB),
        figure(budget / MIB),
        (peak / budget).toFixed(2),
        `1: ${verdict(peak <= budget)}`,
      ]);
    });
  }
  printTable('Peak resident memory of the daemon', ['', 'MiB', 'budget, MiB', 'ratio', 'target'], rows);
}
