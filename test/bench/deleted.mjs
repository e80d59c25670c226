// How much of a deleted file still reaches the disk, and how soon its frames, slots and disk blocks are free.
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fastDisk } from './disks.mjs';
import { noise } from './inputs.mjs';
import { figure, interleave, median, printTable, whole } from './results.mjs';
import { chosenJobs, chosenSubjects } from './settings.mjs';
import { cachedInput } from './storing.mjs';
import { labelOf, withSubject } from './subjects.mjs';
import { DATA_BYTES } from './throughput.mjs';
import { MIB, PAGE, run, writeFrom } from './tools.mjs';

const WATCH_SECONDS = 10;
const POLL_MS = 200;
/** The data counts as freed once less than this is left. */
const LEFT_BYTES = DATA_BYTES / 20;

/** ext4 may keep a whole file in the kernel's cache. The second case makes sure that the daemon has it. */
const CASES = { cached: { label: 'at once' }, synced: { label: 'after `fsync`', isSynced: true } };

/** Watches for the whole time. Returns since when the data has been freed, or Infinity. */
async function secondsUntilFreed(status) {
  const start = performance.now();
  let freedAt = Number.POSITIVE_INFINITY;
  for (let seconds = 0; seconds < WATCH_SECONDS; await delay(POLL_MS)) {
    const { memory, swap } = await status();
    seconds = (performance.now() - start) / 1000;
    const left = Math.max(memory.residentPages * PAGE, swap.usedSlots * PAGE, swap.diskBytes);
    freedAt = left < LEFT_BYTES ? Math.min(freedAt, seconds) : Number.POSITIVE_INFINITY;
  }
  return freedAt;
}

async function measure({ point, status, settle }, input, disk, { isSynced }) {
  const file = join(point, 'data');
  await settle();
  const atStart = disk.traffic().written;
  await writeFrom(input, file);
  if (isSynced) await run('sync', file);
  const atDelete = disk.traffic().written;
  await run('rm', file);
  const freed = status && { freed: await secondsUntilFreed(status) };
  // The mount is still up, and whatever the kernel would write later is written now.
  await settle();
  return { before: (atDelete - atStart) / MIB, after: (disk.traffic().written - atDelete) / MIB, ...freed };
}

function freedCell(freed) {
  if (!freed) return '';
  return Number.isFinite(freed[0]) ? figure(freed[0]) : `over ${WATCH_SECONDS}`;
}

export async function deleted() {
  const [input, disk] = [await cachedInput(noise), await fastDisk()];
  const subjects = chosenSubjects(['run-ext4', 'run', 'mount', 'directory']);
  const rows = [];
  for (const when of chosenJobs(CASES).map((name) => CASES[name])) {
    const use = (opened) => measure(opened, input, disk, when);
    const results = await interleave(subjects, (subject) => withSubject(subject, use), 1);
    for (const [subject, { before, after, freed }] of Object.entries(results)) {
      const percent = (100 * median(after) * MIB) / DATA_BYTES;
      rows.push([labelOf(subject), when.label, whole(median(before)), figure(percent), freedCell(freed)]);
    }
  }
  printTable(
    `A file of ${DATA_BYTES / MIB} MiB`,
    ['', 'deleted', 'MiB written before', '% written afterwards', 'seconds until freed'],
    rows,
  );
}
