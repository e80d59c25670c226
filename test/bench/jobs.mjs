// Real jobs under a memory limit that their data exceeds, against a directory on the same disk.
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { OutOfMemory, withLimit } from './cgroup.mjs';
import { DISKS, fastDisk, withDisk } from './disks.mjs';
import { database, kept, logText, sourceArchive } from './inputs.mjs';
import { figure, interleave, median, printTable, ratio, ratiosAndMean, whole, withSpread } from './results.mjs';
import { chosenJobs, chosenSubjects, settings, sized } from './settings.mjs';
import { labelOf, SUBJECTS, withWrapper } from './subjects.mjs';
import { LOAD, load, MIB, machineCpuSeconds, NOBODY, run, shell, timed } from './tools.mjs';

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
    input: (owner) => sourceArchive({ bytes: DATA_BYTES, owner }),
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

async function prepare({ input: makeInput, script }, subject) {
  const input = await makeInput(SUBJECTS[subject].isUnprivileged ? NOBODY : undefined);
  const command = (loadProgram = LOAD) => shell(`cd "$TMPDIR"; ${script}`, input, loadProgram);
  const key = createHash('sha256').update(`${script}\0${input}`).digest('hex').slice(0, 16);
  const reference = await kept(`output-${key}`, async (path, directory) => {
    writeFileSync(path, await run('env', `TMPDIR=${directory}`, ...command()));
  });
  return { input, command, expected: readFileSync(reference, 'utf8') };
}

function mustHaveBeenThrottled({ rate, iops }, before, after, seconds) {
  const perSecond = (...counters) => Math.max(...counters.map((name) => after[name] - before[name])) / seconds;
  const [bytes, operations] = [perSecond('read', 'written'), perSecond('reads', 'writes')];
  if ((rate && bytes > rate * THROTTLE_SLACK) || (iops && operations > iops * THROTTLE_SLACK)) {
    throw new Error(
      `the throttle did not hold: ${whole(bytes / MIB)} MiB and ${whole(operations)} operations a second`,
    );
  }
}

async function measure(subject, job, disk, limitBytes) {
  const { input, command, expected } = await prepare(job, subject);
  // Cached from out here, the input costs the job neither memory nor disk time.
  await load('read', input, MIB);
  return withWrapper(subject, disk.directory, ({ words, maySwap, loadProgram }) =>
    withLimit({ limitBytes, maySwap, disk }, async (runInside) => {
      await disk.sync();
      const [before, cpuBefore] = [disk.traffic(), machineCpuSeconds()];
      let output;
      const seconds = await timed(async () => {
        output = await runInside(...words, ...command(loadProgram));
      });
      const [cpu, atEnd] = [machineCpuSeconds() - cpuBefore, disk.traffic()];
      if (output !== expected) throw new Error(`wrong output: ${JSON.stringify({ output, expected })}`);
      const read = atEnd.read - before.read;
      mustHaveBeenThrottled(disk, before, atEnd, seconds);
      await disk.sync();
      return { seconds, cpu, written: (disk.traffic().written - before.written) / MIB, read: read / MIB };
    }),
  );
}

/** Each peer, and the subjects that are compared with it. A pair is shown if both were measured. */
const COMPARISONS = {
  directory: ['run-ext4', 'run', 'run-writeback', 'run-user'],
  btrfs: ['run-ext4'],
  zram: ['run-ext4'],
  'tmpfs-swap': ['run-ext4', 'run'],
  baseline: ['run'],
  'baseline-user': ['run-user'],
};

function captionOf({ rate, iops, readAheadKib }) {
  if (!rate) return 'Fast disk';
  const [name, cap] = iops ? ['Capped', `, ${iops} operations a second`] : ['Slow', ''];
  return `${name} disk (${rate / MIB} MiB/s${cap}, read-ahead ${readAheadKib} KiB)`;
}

async function compare(jobs, subjects, disk, limitBytes) {
  const [caption, labels, results] = [captionOf(disk), jobs.map(({ label }) => label), []];
  for (const job of jobs) {
    console.error(`${caption}: ${job.label}`);
    results.push(await interleave(subjects, (subject) => measure(subject, job, disk, limitBytes)));
  }

  const hasSeveral = jobs.length > 1;
  const ratioRow = (subject, peer) => {
    const ratios = results.map((result) => median(result[peer].seconds) / median(result[subject].seconds));
    return [labelOf(subject), labelOf(peer), ...(hasSeveral ? ratiosAndMean(ratios) : ratios.map(ratio))];
  };
  printTable(
    `${caption}; how many times as fast swapfs is`,
    ['', 'against', ...labels, ...(hasSeveral ? ['geometric mean'] : [])],
    Object.entries(COMPARISONS)
      .filter(([peer]) => subjects.includes(peer))
      .flatMap(([peer, ours]) => ours.filter((name) => subjects.includes(name)).map((name) => ratioRow(name, peer))),
  );
  const total = (subject, name) => results.reduce((sum, result) => sum + median(result[subject][name]), 0);
  printTable(
    hasSeveral ? 'Seconds for each job, and what all of them used together' : 'Seconds, and what the job used',
    ['', ...labels, 'CPU seconds', 'MiB written', 'MiB read'],
    subjects.map((subject) => [
      labelOf(subject),
      ...results.map((result) => withSpread(result[subject].seconds)),
      figure(total(subject, 'cpu')),
      whole(total(subject, 'written')),
      whole(total(subject, 'read')),
    ]),
  );
}

const USUAL_SUBJECTS = ['run-ext4', 'run', 'run-user', 'directory', 'btrfs', 'baseline', 'baseline-user', 'tmpfs-swap'];

export async function jobs() {
  const chosen = chosenJobs(JOBS).map((job) => JOBS[job]);
  for (const name of settings.disks ?? DISKS) {
    // Swapping to a loop device needs memory in order to free memory, which can hang the machine.
    const subjects = chosenSubjects(USUAL_SUBJECTS, name).filter(
      (subject) => name === 'fast' || subject !== 'tmpfs-swap',
    );
    await withDisk(name, (disk) => compare(chosen, subjects, disk, LIMIT_BYTES));
  }
}

export async function mmap() {
  await compare([MAPPED], chosenSubjects(['run-ext4', 'run', 'directory']), await fastDisk(), MAPPED_LIMIT_BYTES);
}

/** Whether the first job ends at all, on a machine that does not swap. */
export async function survival() {
  const disk = await fastDisk();
  const rows = [];
  for (const subject of chosenSubjects(['run', 'tmpfs'])) {
    try {
      await measure(subject, JOBS.stream, disk, LIMIT_BYTES);
      rows.push([labelOf(subject), 'finished']);
    } catch (error) {
      if (!(error instanceof OutOfMemory)) throw error;
      rows.push([labelOf(subject), error.message]);
    }
  }
  printTable('The first job without system swap', ['', 'outcome'], rows);
}
