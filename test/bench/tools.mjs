// Running programs, and the arithmetic and tables that every part of the benchmark uses.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const MIB = 2 ** 20;
export const GIB = 2 ** 30;
export const PAGE = 4096;

const TIME_LIMIT_MS = 900_000;
const TICKS_PER_SECOND = 100;

export const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
export const LOAD = inProject('test/build/load');
export const SWAPFS = inProject('dist/cli/main.js');

export async function run(program, ...args) {
  const { stdout } = await promisify(execFile)(program, args.map(String), { timeout: TIME_LIMIT_MS });
  return stdout;
}

/** Runs a command of load.c and returns its seconds. */
export const load = async (...args) => Number(await run(LOAD, ...args));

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

export function median(values) {
  const sorted = values.toSorted((left, right) => left - right);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const geometricMean = (values) =>
  Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length);

export const figure = (value) => (value >= 100 ? value.toFixed(0) : value.toPrecision(value >= 10 ? 3 : 2));

/** The median, and half the range as a share of it. */
export function withSpread(values) {
  const spread = (Math.max(...values) - Math.min(...values)) / 2 / median(values);
  return `${figure(median(values))} ±${Math.round(spread * 100)}%`;
}

export const verdict = (holds) => (holds ? 'met' : '**missed**');

export function printTable(title, header, rows) {
  const lines = [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`);
  console.log(`\n### ${title}\n\n${lines.join('\n')}`);
}

/**
 * Measures every subject once a round, starting each round one subject later.
 * `measure` returns named figures; the result maps subject, then name, to the figures of all rounds.
 */
export async function interleave(subjects, rounds, measure) {
  const results = Object.fromEntries(subjects.map((subject) => [subject, {}]));
  for (let round = 0; round < rounds; round++) {
    for (let index = 0; index < subjects.length; index++) {
      const subject = subjects[(round + index) % subjects.length];
      console.error(`round ${round + 1} of ${rounds}: ${subject}`);
      for (const [name, value] of Object.entries(await measure(subject))) {
        results[subject][name] = [...(results[subject][name] ?? []), value];
      }
    }
  }
  return results;
}

/** Drops the kernel's cache of every file under a backing directory, swap files included. */
export const uncacheBacking = (backing) => run('find', backing, '-type', 'f', '-exec', LOAD, 'uncache', '{}', ';');
