// Runs mixed-load.c under `swapfs run`, in a tight memory limit that holds the daemon too, and fails if it stalls.
// This process is the watchdog, and stays outside the limit.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, openSync, readdirSync, readFileSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { withGroup } from '../bench/cgroup.mjs';
import { MIB, PROJECT, runToEnd, SWAPFS, shell } from '../bench/tools.mjs';

const USAGE = `usage: node test/soak/memory-check.mjs [OPTION]...
  --seconds N       how long the load runs (3600)
  --fs ext4|native  the kind of mount (ext4)
  --limit MIB       the memory limit of the load, the daemon and \`swapfs run\` together (320)
  --pool MIB        the daemon's pool (its default in that limit)
  --data MIB        the size of the load's files (four times the limit)
  --spare MIB       what the load's anonymous memory leaves of the limit at its highest (24)
  --flags="..."     more flags for \`swapfs run\`
  --patience N      the seconds without progress that count as a stall (60)
  --seed N          (random)
  --directory DIR   where the swap file goes (/var/tmp)`;

const MIXED_LOAD = join(PROJECT, 'test/build/mixed-load');
/** The load's anonymous memory in each phase, as a share of what the other processes leave of the limit. */
const PHASES = [0, 0.5, 0.85, 1];
const LONGEST_PHASE_SECONDS = 45;
const PRINT_EVERY_SECONDS = 10;
const CLEAN_UP_MS = 30_000;

function refuse(message) {
  console.error(`memory-check: ${message}`);
  process.exit(2);
}

function readOptions() {
  const counts = ['seconds', 'limit', 'pool', 'data', 'spare', 'patience', 'seed'];
  const options = Object.fromEntries([...counts, 'fs', 'flags', 'directory'].map((name) => [name, { type: 'string' }]));
  let values;
  try {
    ({ values } = parseArgs({ options }));
  } catch (error) {
    refuse(`${error.message}\n${USAGE}`);
  }
  for (const name of counts.filter((count) => count in values)) {
    if (!/^\d+$/.test(values[name])) refuse(`--${name} needs a whole number`);
    values[name] = Number(values[name]);
  }
  const { limit = 320 } = values;
  const sizes = { limit, data: 4 * limit, spare: 24 };
  const seed = Math.floor(Math.random() * 1e9);
  return { seconds: 3600, patience: 60, fs: 'ext4', flags: '', directory: '/var/tmp', seed, ...sizes, ...values };
}

const options = readOptions();
const swapfsIn = (home) => ['env', `XDG_CONFIG_HOME=${home}`, `SWAPFS_DIR=${home}`, process.execPath, SWAPFS];

/** The job prints its mount point, and waits for a line before it starts the load. */
function startJob(group, home) {
  const { fs, pool, flags, seconds, data, seed } = options;
  const mountFlags = [
    ...(fs === 'native' ? [] : ['--fs', fs]),
    ...(pool ? ['--memory', `${pool}M`] : []),
    ...flags.split(' ').filter(Boolean),
  ];
  const job = shell(
    'stat -c %m "$TMPDIR"; read -r; exec "$1" "$TMPDIR" "$2" "$3" - "$4"',
    MIXED_LOAD,
    seconds,
    data,
    seed,
  );
  const [program, ...args] = [...group.enter, ...swapfsIn(home), 'run', ...mountFlags, '--', ...job].map(String);
  const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  // A job that has ended is reported by its exit status.
  child.stdin.on('error', () => undefined);
  return child;
}

/** Returns a function that gives the MiB of anonymous memory for a second of the run. */
function planPhases(group) {
  const phaseSeconds = Math.min(LONGEST_PHASE_SECONDS, options.seconds / PHASES.length);
  let roomMib = 0;
  return (second) => {
    const share = PHASES[Math.floor(second / phaseSeconds) % PHASES.length];
    // The last sample of the phase counts, when the load holds none and the daemon has grown to its working size.
    if (share === 0 || roomMib === 0) roomMib = options.limit - options.spare - group.anonymousBytes() / MIB;
    return Math.max(0, Math.floor(share * roomMib));
  };
}

function printStacks(group) {
  for (const pid of group.processes()) {
    try {
      for (const thread of readdirSync(`/proc/${pid}/task`)) {
        const read = (file) => readFileSync(`/proc/${pid}/task/${thread}/${file}`, 'latin1');
        const [, name, state] = /^Name:\s*(.*)$[\s\S]*?^State:\s*(.*)$/m.exec(read('status'));
        console.error(`\nprocess ${pid}, thread ${thread}, ${name}: ${state}, in ${read('wchan')}`);
        if (existsSync(`/proc/${pid}/stack`)) console.error(read('stack').trimEnd());
      }
    } catch (error) {
      console.error(`process ${pid}: ${error.message}`);
    }
  }
}

/** Opens the file that aborts the FUSE connection of `path`. Held open, it cannot come to mean another connection. */
async function openAbortFile(path, home) {
  const device = Number(await runToEnd('stat', '-c', '%d', path));
  const minor = (device & 0xff) | ((device >>> 12) & 0xfff00);
  const connections = mkdtempSync(join(home, 'connections-'));
  await runToEnd('mount', '-t', 'fusectl', 'fusectl', connections);
  try {
    return openSync(join(connections, String(minor), 'abort'), 'w');
  } finally {
    await runToEnd('umount', '-l', connections);
  }
}

/** Follows the job's output to its end, and records in `seen` where the mount is and how far the load has come. */
async function follow(child, group, home, seen, onProgress) {
  const anonymousMibAt = planPhases(group);
  let nextPrint = 0;
  for await (const line of createInterface({ input: child.stdout })) {
    onProgress();
    if (!seen.point) {
      seen.point = line;
      const status = JSON.parse(await runToEnd(...swapfsIn(home), 'status', '--json', line));
      seen.abortFile = await openAbortFile(status.controlDirectory ?? line, home);
      if (!group.processes().includes(status.pid)) throw new Error('the daemon is outside the limit');
      console.log(`the daemon is process ${status.pid}`);
      child.stdin.write('\n');
      continue;
    }
    const [label, ...pairs] = line.split(' ');
    seen.load = Object.fromEntries(pairs.map((pair) => pair.split('=')).map(([name, value]) => [name, Number(value)]));
    seen.isDone = label === 'done';
    child.stdin.write(`${anonymousMibAt(seen.load.seconds)}\n`);
    if (seen.load.seconds < nextPrint) continue;
    nextPrint = seen.load.seconds + PRINT_EVERY_SECONDS;
    console.log(`${line} oom_kills=${group.oomKills()}`);
  }
}

async function check(group, home, seen) {
  const child = startJob(group, home);
  const exited = once(child, 'exit');
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => child.kill());
  let watchdog;
  const stalled = new Promise((resolve) => {
    watchdog = setTimeout(resolve, options.patience * 1000, 'stalled');
  });
  try {
    const finished = follow(child, group, home, seen, () => watchdog.refresh()).then(() => exited);
    const outcome = await Promise.race([finished, stalled]);
    if (outcome === 'stalled') {
      printStacks(group);
      if (seen.abortFile) writeSync(seen.abortFile, '1');
      throw new Error(`no progress for ${options.patience} s`);
    }
    if (outcome[0] !== 0) throw new Error(`swapfs run ended with ${outcome[1] ?? `status ${outcome[0]}`}`);
    if (!seen.isDone) throw new Error('the load did not finish');
  } finally {
    clearTimeout(watchdog);
    child.kill();
    await Promise.race([exited, delay(CLEAN_UP_MS, undefined, { ref: false })]);
    seen.oomKills = group.oomKills();
  }
}

if (process.getuid() !== 0) refuse('it makes a cgroup and a mount, so it needs root');
if (!existsSync(MIXED_LOAD)) refuse(`${MIXED_LOAD} is missing; run "make programs"`);
console.log(`${options.fs}, ${options.data} MiB of data in a limit of ${options.limit} MiB, seed ${options.seed}`);

const home = mkdtempSync(join(options.directory, 'swapfs-memory-check-'));
const seen = {};
try {
  await withGroup({ limitBytes: options.limit * MIB, maySwap: false }, (group) => check(group, home, seen));
} catch (error) {
  console.error(`memory-check: ${error.message}`);
  process.exitCode = 1;
  // `swapfs run` has usually cleared the mount itself.
  if (seen.point) await runToEnd('timeout', 60, ...swapfsIn(home), 'umount', seen.point).catch(() => undefined);
} finally {
  rmSync(home, { recursive: true, force: true });
}
const { seconds = 0, verified = 0, written = 0, longest_pause: pause = 0 } = seen.load ?? {};
console.log(
  `${process.exitCode ? 'FAILED' : 'passed'} after ${seconds} s: ${verified} bytes verified, ${written} written, ` +
    `longest completed pause ${pause} s, ${seen.oomKills ?? 0} OOM kills`,
);
