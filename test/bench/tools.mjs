// Running programs, and reading the clocks and counters of the machine.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const MIB = 2 ** 20;
export const GIB = 2 ** 30;
export const PAGE = 4096;
export const NOBODY = 65534;

const TIME_LIMIT_MS = 600_000;
const TICKS_PER_SECOND = 100;

export const PROJECT = fileURLToPath(new URL('../..', import.meta.url));
export const SWAPFS_IN_PROJECT = 'dist/cli/main.js';
export const LOAD = `${PROJECT}test/build/load`;
export const SWAPFS = PROJECT + SWAPFS_IN_PROJECT;

/** Aborted by a signal. Every `run` then fails, and the `finally` blocks on the way out undo what was set up. */
export const interruption = new AbortController();

async function execute([program, ...args], signal) {
  return (await promisify(execFile)(program, args.map(String), { timeout: TIME_LIMIT_MS, signal })).stdout;
}

export const run = (...command) => execute(command, interruption.signal);

/** As `run`, for a command that must not be interrupted, since it undoes something or its result is needed for that. */
export const runToEnd = (...command) => execute(command);

/** The words that run a fixed script. Paths go in `args`, never into the script. */
export const shell = (script, ...args) => ['bash', '-euo', 'pipefail', '-c', script, 'bench', ...args];

/** Runs a command of load.c and returns its seconds. */
export const load = async (...args) => Number.parseFloat(await run(LOAD, ...args));

/** Copies with plain writes; `cp` and `cat` would let some filesystems share blocks. */
export const writeFrom = (input, file, block = MIB) =>
  run('dd', `if=${input}`, `of=${file}`, `bs=${block}`, 'status=none');

/** Drops the kernel's cache of every file under a backing directory, swap files included. */
export const uncacheBacking = (backing) =>
  run('find', backing, '-xdev', '-type', 'f', '-exec', LOAD, 'uncache', '{}', ';');

export async function timed(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export function cpuSeconds(pid) {
  if (!pid) return 0;
  const line = readFileSync(`/proc/${pid}/stat`, 'latin1');
  const fields = line.slice(line.lastIndexOf(')') + 2).split(' ');
  return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
}

/** Of all processors, so that the kernel's threads for write-back and swapping count too. */
export function machineCpuSeconds() {
  const [, user, nice, system, , , irq, softirq] = readFileSync('/proc/stat', 'latin1').split(/\s+/, 8).map(Number);
  return (user + nice + system + irq + softirq) / TICKS_PER_SECOND;
}
