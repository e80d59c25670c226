// The benchmark's command line, which every part reads.
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';

export const USAGE = `usage: node test/bench/main.mjs [OPTION]... [PART]...
  --rounds N            how often each cell is measured (3)
  --only A,B            these subjects, in place of a part's own
  --only DISK:A,B       the same, for one disk of "jobs"
  --once A,B            measures these subjects in the first round only
  --job A,B             only these jobs or workloads
  --disk A,B            only these disks: slow, fast, capped
  --baseline DIR        adds another built checkout, as the subjects "baseline" and "baseline-user"
  --system-swap         adds tmpfs with a system swap file, which affects the whole machine
  --zram                adds ext4 on zram to "files"; needs access to /sys/class/zram-control
  --flags="..."         more flags for swapfs, except for the baseline
  --node-options="..."  Node's options for swapfs and its daemon, such as --perf-basic-prof
  --profile DIR         writes a CPU profile of each daemon there
  --no-idle             keeps the processors from sleeping
  --quick               tiny sizes and one round: tries the benchmark, and measures nothing
  --help`;

const QUICK_DIVISOR = 32;

export function refuse(message) {
  console.error(`bench: ${message}`);
  process.exit(2);
}

function parse() {
  const [text, list, flag] = [{ type: 'string' }, { type: 'string', multiple: true }, { type: 'boolean' }];
  const options = {
    rounds: text,
    only: list,
    once: list,
    job: list,
    disk: list,
    baseline: text,
    'system-swap': flag,
    zram: flag,
    flags: text,
    'node-options': text,
    profile: text,
    'no-idle': flag,
    quick: flag,
    help: flag,
  };
  try {
    return parseArgs({ allowPositionals: true, options });
  } catch (error) {
    return refuse(`${error.message}\n${USAGE}`);
  }
}

const { values, positionals } = parse();
const names = (lists) => lists && [...new Set(lists.flatMap((list) => list.split(',')))];

/** Maps each disk that `--only` names to its subjects. Those for all disks are under the empty name. */
function subjectsByDisk(lists = []) {
  const byDisk = new Map();
  for (const list of lists) {
    const [, disk = '', subjects] = /^(?:(\w+):)?(.*)$/s.exec(list);
    byDisk.set(disk, names([...(byDisk.get(disk) ?? []), subjects]));
  }
  return byDisk;
}

export const settings = {
  parts: positionals,
  rounds: Number(values.rounds ?? (values.quick ? 1 : 3)),
  only: subjectsByDisk(values.only),
  once: names(values.once),
  jobs: names(values.job),
  disks: names(values.disk),
  baseline: values.baseline && resolve(values.baseline),
  systemSwap: values['system-swap'],
  zram: values.zram,
  flags: values.flags?.split(' ').filter(Boolean) ?? [],
  nodeOptions: values['node-options'],
  profiles: values.profile && resolve(values.profile),
  noIdle: values['no-idle'],
  quick: values.quick,
  help: values.help,
  directory: resolve(process.env.BENCH_DIR ?? '/var/tmp'),
};

/** A size or count, which `--quick` shrinks. */
export const sized = (amount) => (settings.quick ? Math.ceil(amount / QUICK_DIVISOR) : amount);

/** The subjects that `--only` names, or else those of `usual` that are switched on. */
export function chosenSubjects(usual, disk = '') {
  const isOff = {
    baseline: !settings.baseline,
    'baseline-user': !settings.baseline,
    'tmpfs-swap': !settings.systemSwap,
    zram: !settings.zram,
  };
  return settings.only.get(disk) ?? settings.only.get('') ?? usual.filter((subject) => !isOff[subject]);
}

/** The keys of `jobs` that `--job` leaves. */
export function chosenJobs(jobs) {
  const chosen = Object.keys(jobs).filter((job) => settings.jobs?.includes(job) ?? true);
  if (chosen.length === 0) throw new Error(`--job names none of its jobs: ${Object.keys(jobs).join(', ')}`);
  return chosen;
}
