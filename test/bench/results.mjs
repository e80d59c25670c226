// Taking turns at measuring, and the arithmetic and tables that follow.
import { settings } from './settings.mjs';
import { interruption } from './tools.mjs';

/** A measurement that failed in any round has no figures, and so neither has anything computed from it. */
const FAILED = [Number.NaN];

export function median(values = FAILED) {
  const sorted = values.toSorted((left, right) => left - right);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

const geometricMean = (values) => Math.exp(values.reduce((sum, value) => sum + Math.log(value), 0) / values.length);

const unlessFailed = (format) => (value) => (Number.isNaN(value) ? 'failed' : format(value));
export const figure = unlessFailed((value) => value.toFixed(value >= 99.5 ? 0 : value >= 3 ? 1 : 2));
export const whole = unlessFailed((value) => value.toFixed(0));
export const ratio = unlessFailed((value) => value.toFixed(2));

/** The cells for some ratios, and one more for their geometric mean. */
export const ratiosAndMean = (ratios) => [...ratios, geometricMean(ratios)].map(ratio);

/** The median, and half the range as a share of it. */
export function withSpread(values = FAILED) {
  if (values.length === 1) return figure(values[0]);
  const spread = (Math.max(...values) - Math.min(...values)) / 2 / median(values);
  return `${figure(median(values))} ±${Math.round(spread * 100)}%`;
}

export function printTable(caption, header, rows) {
  if (rows.length === 0) return;
  const lines = [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`);
  console.log(`\n${caption}:\n\n${lines.join('\n')}`);
}

/** Lets the benchmark go on after a failure, and end with status 1. */
export function reportFailure(what, error) {
  interruption.signal.throwIfAborted();
  console.error(`FAILED: ${what}: ${error.message}`);
  process.exitCode = 1;
}

/**
 * Measures every subject once a round, starting each round one subject later.
 * `measure` returns named figures; the result maps subject, then name, to the figures of all rounds.
 */
export async function interleave(subjects, measure, rounds = settings.rounds) {
  const results = Object.fromEntries(subjects.map((subject) => [subject, {}]));
  const failed = new Set();
  for (let round = 0; round < rounds; round++) {
    for (let index = 0; index < subjects.length; index++) {
      const subject = subjects[(round + index) % subjects.length];
      if (failed.has(subject) || (round > 0 && settings.once?.includes(subject))) continue;
      try {
        const figures = Object.entries(await measure(subject));
        for (const [name, value] of figures) results[subject][name] = [...(results[subject][name] ?? []), value];
        const shown = figures.map(([name, value]) => `${name} ${figure(value)}`).join(', ');
        console.error(`round ${round + 1} of ${rounds}, ${subject}: ${shown}`);
      } catch (error) {
        reportFailure(subject, error);
        failed.add(subject);
        results[subject] = {};
      }
    }
  }
  return results;
}
