// A job that writes and reads back eight times its memory limit. With swapfs, the daemon is inside the limit too.
import { existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch, withSubject } from './subjects.mjs';
import { figure, MIB, printTable, run, SWAPFS, timed } from './tools.mjs';

const LIMIT_BYTES = 256 * MIB;
const JOB_BYTES = 8 * LIMIT_BYTES;
const JOB = [
  'sh',
  '-c',
  'head -c "$1" /dev/zero > "$TMPDIR/data" && cmp -n "$1" /dev/zero "$TMPDIR/data"',
  'job',
  JOB_BYTES,
];

function makeGroup() {
  const name = `swapfs-bench-${process.pid}`;
  const ownV1 = /^\d+:memory:(.*)$/m.exec(readFileSync('/proc/self/cgroup', 'utf8'))?.[1];
  const group = ownV1 === undefined ? join('/sys/fs/cgroup', name) : join('/sys/fs/cgroup/memory', ownV1, name);
  mkdirSync(group);
  const limits = {
    'memory.limit_in_bytes': LIMIT_BYTES,
    'memory.swappiness': 0,
    'memory.max': LIMIT_BYTES,
    'memory.swap.max': 0,
  };
  for (const [file, value] of Object.entries(limits)) {
    if (existsSync(join(group, file))) writeFileSync(join(group, file), String(value));
  }
  return group;
}

async function limited(...command) {
  const group = makeGroup();
  try {
    const seconds = await timed(() => run('sh', '-c', 'echo $$ > "$0/cgroup.procs" && exec "$@"', group, ...command));
    return `finished in ${figure(seconds)} s`;
  } catch (error) {
    const events = ['memory.oom_control', 'memory.events'].map((file) => join(group, file)).find(existsSync);
    if (/^oom_kill [1-9]/m.test(readFileSync(events, 'latin1'))) return 'killed for lack of memory';
    throw error;
  } finally {
    rmdirSync(group);
  }
}

export async function cgroup() {
  const environment = ['env', `SWAPFS_DIR=${scratch}`, `XDG_CONFIG_HOME=${scratch}`];
  const rows = [
    ['swapfs run', await limited(...environment, SWAPFS, 'run', '--', ...JOB)],
    ['tmpfs', await withSubject('tmpfs', ({ point }) => limited('env', `TMPDIR=${point}`, ...JOB))],
  ];
  printTable('Writing and reading back 2 GiB under a memory limit of 256 MiB', ['', 'outcome'], rows);
}
