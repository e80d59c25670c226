// Real jobs under a memory limit that their data exceeds, against a directory on the same disk.
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { OutOfMemory, withLimit } from './cgroup.mjs';
import { fastDisk, withSlowDisk } from './disks.mjs';
import { database, kept, logText, sourceArchive } from './inputs.mjs';
import { figure, interleave, median, printTable, ratio, ratiosAndMean, whole, withSpread } from './results.mjs';
import { chosenJobs, chosenSubjects, settings, sized } from './settings.mjs';
import { labelOf, withWrapper } from './subjects.mjs';
import { LOAD, load, MIB, machineCpuSeconds, run, shell, timed } from './tools.mjs';

const LIMIT_BYTES = 320 * MIB;
const DATA_BYTES = sized(672 * MIB);
/** With its index the database outgrows DATA_BYTES, and SQLite's sort spills beside it. */
const TABLE_BYTES = sized(448 * MIB);
/** The throttle lets short bursts through. */
const THROTTLE_SLACK = 1.1;

// A script gets its input as $1 and load.c as $2. What it prints must equal what it prints in a plain directory.
const JOBS = {
  stream: {
    label: 'write, read twice',
    input: () => logText(DATA_BYTES),
    script: 'dd if="$1" of=data bs=128K status=none; cksum < data; cksum < data; rm data',
  },
  sort: {
    label: '`sort`',
    input: () => logText(DATA_BYTES),
    script: 'LC_ALL=C sort -S 64M "$1" | cksum',
  },
  tree: {
    label: 'untar, read, delete',
    input: () => sourceArchive({ bytes: DATA_BYTES }),
    script: 'tar xf "$1"; tar --compare -f "$1"; rm -r copy*',
  },
  sqlite: {
    label: 'SQLite index',
    input: () => database(TABLE_BYTES),
    script: `dd if="$1" of=db bs=128K status=none
      sqlite3 -bail db 'PRAGMA journal_mode = OFF' 'PRAGMA synchronous = OFF' \
        'CREATE INDEX visits ON log (request, client, time)' \
        'SELECT request, count(DISTINCT client), max(time) FROM log INDEXED BY visits GROUP BY request' | cksum
      rm db`,
  },
};

const MAPPED = {
  label: '`mmap`',
  input: () => logText(sized(768 * MIB)),
  script: '"$2" mapped data "$1" > /dev/null; rm data',
};
const MAPPED_LIMIT_BYTES = 192 * MIB;

async function prepare({ input: makeInput, script }) {
  const input = await makeInput();
  const command = shell(`cd "$TMPDIR"; ${script}`, input, LOAD);
  const key = createHash('sha256').update(`${script}\0${input}`).digest('hex').slice(0, 16);
  const reference = await kept(`output-${key}`, async (path, directory) => {
    writeFileSync(path, await run('env', `TMPDIR=${directory}`, ...command));
  });
  return { input, command, expected: readFileSync(reference, 'utf8') };
}

async function measure(subject, { input, command, expected }, disk, limitBytes) {
  // Cached from out here, the input costs the job neither memory nor disk time.
  await load('read', input, MIB);
  return withWrapper(subject, disk.directory, ({ words, maySwap }) =>
    withLimit({ limitBytes, maySwap, disk }, async (runInside) => {
      await disk.sync();
      const [before, cpuBefore] = [disk.traffic(), machineCpuSeconds()];
      let output;
      const seconds = await timed(async () => {
        output = await runInside(...words, ...command);
      });
      const [cpu, atEnd] = [machineCpuSeconds() - cpuBefore, disk.traffic()];
      if (output !== expected) throw new Error(`wrong output: ${JSON.stringify({ output, expected })}`);
      const read = atEnd.read - before.read;
      const rate = Math.max(read, atEnd.written - before.written) / seconds;
      if (disk.rate && rate > disk.rate * THROTTLE_SLACK) {
        throw new Error(`the throttle did not hold: ${whole(rate / MIB)} MiB/s`);
      }
      await disk.sync();
      return { seconds, cpu, written: (disk.traffic().written - before.written) / MIB, read: read / MIB };
    }),
  );
}

async function compare(caption, jobs, subjects, disk, limitBytes) {
  const results = new Map();
  for (const job of jobs) {
    console.error(`${caption}: ${job.label}`);
    const prepared = await prepare(job);
    results.set(job, await interleave(subjects, (subject) => measure(subject, prepared, disk, limitBytes)));
  }

  const speedUp = (job, subject, peer) =>
    median(results.get(job)[peer].seconds) / median(results.get(job)[subject].seconds);
  const peers = subjects.filter((subject) => ['directory', 'tmpfs-swap', 'baseline'].includes(subject));
  const ours = subjects.filter((subject) => !peers.includes(subject));
  const hasMean = jobs.length > 1;
  printTable(
    `${caption}; how many times as fast swapfs is`,
    ['', 'against', ...jobs.map(({ label }) => label), ...(hasMean ? ['geometric mean'] : [])],
    peers.flatMap((peer) =>
      ours.map((subject) => {
        const ratios = jobs.map((job) => speedUp(job, subject, peer));
        return [labelOf(subject), labelOf(peer), ...(hasMean ? ratiosAndMean(ratios) : ratios.map(ratio))];
      }),
    ),
  );
  printTable(
    `${caption}; what each job took`,
    ['', '', 'seconds', 'CPU seconds', 'MiB written', 'MiB read'],
    jobs.flatMap((job) =>
      subjects.map((subject, index) => {
        const { seconds, cpu, written, read } = results.get(job)[subject];
        const cells = [withSpread(seconds), figure(median(cpu)), whole(median(written)), whole(median(read))];
        return [index === 0 ? job.label : '', labelOf(subject), ...cells];
      }),
    ),
  );
}

const USUAL_SUBJECTS = ['run', 'run-writeback', 'directory'];

export async function jobs() {
  const chosen = chosenJobs(JOBS).map((job) => JOBS[job]);
  const subjects = chosenSubjects([...USUAL_SUBJECTS, 'tmpfs-swap']);
  const disks = settings.disks ?? ['slow', 'fast'];
  if (disks.includes('slow')) {
    // Swapping to a loop device needs memory in order to free memory, which can hang the machine.
    const safe = subjects.filter((subject) => subject !== 'tmpfs-swap');
    const caption = ({ rate, readAheadKib }) => `Slow disk (${rate / MIB} MiB/s, read-ahead ${readAheadKib} KiB)`;
    await withSlowDisk((disk) => compare(caption(disk), chosen, safe, disk, LIMIT_BYTES));
  }
  if (disks.includes('fast')) await compare('Fast disk', chosen, subjects, await fastDisk(), LIMIT_BYTES);
}

export async function mmap() {
  await compare('Fast disk', [MAPPED], chosenSubjects(USUAL_SUBJECTS), await fastDisk(), MAPPED_LIMIT_BYTES);
}

/** Whether the first job ends at all, on a machine that does not swap. */
export async function survival() {
  const [prepared, disk] = [await prepare(JOBS.stream), await fastDisk()];
  const rows = [];
  for (const subject of chosenSubjects(['run', 'tmpfs'])) {
    try {
      await measure(subject, prepared, disk, LIMIT_BYTES);
      rows.push([labelOf(subject), 'finished']);
    } catch (error) {
      if (!(error instanceof OutOfMemory)) throw error;
      rows.push([labelOf(subject), error.message]);
    }
  }
  printTable('The first job without system swap', ['', 'outcome'], rows);
}
