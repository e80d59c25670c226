// Measures named speeds on each subject, and prints them with the ratios between subjects.
import { interleave, median, printTable, ratiosAndMean, withSpread } from './results.mjs';
import { chosenSubjects } from './settings.mjs';
import { labelOf, withSubject } from './subjects.mjs';

export const C_PEERS = ['bindfs', 'passthrough_ll'];

/** Each subject, and the peers whose faster one it is held against. A pair is shown if both were measured. */
const COMPARISONS = [
  ...['run', 'run-user', 'run-writeback', 'mount'].map((subject) => [subject, C_PEERS]),
  ['mount', ['baseline']],
  ['encrypt', ['gocryptfs']],
  ['fuse-native', ['pass-through']],
  ['run', ['directory']],
  ['run', ['tmpfs']],
];

/** `columns` maps the names of the figures that `measure` returns to their headings. */
export async function compareSpeeds(usualSubjects, columns, measure) {
  const subjects = chosenSubjects(usualSubjects);
  const results = await interleave(subjects, (subject) => withSubject(subject, measure));
  const [names, headings] = [Object.keys(columns), Object.values(columns)];

  const ratioRows = COMPARISONS.flatMap(([subject, allPeers]) => {
    const peers = allPeers.filter((peer) => results[peer]);
    if (!results[subject] || peers.length === 0) return [];
    const fastest = (name) => Math.max(...peers.map((peer) => median(results[peer][name])));
    const ratios = names.map((name) => median(results[subject][name]) / fastest(name));
    return [[labelOf(subject), peers.length > 1 ? 'the faster C peer' : labelOf(peers[0]), ...ratiosAndMean(ratios)]];
  });
  printTable('How many times as fast swapfs is', ['', 'against', ...headings, 'geometric mean'], ratioRows);
  printTable(
    'MiB/s in sequence, otherwise thousands of operations or files a second',
    ['', ...headings],
    subjects.map((subject) => [labelOf(subject), ...names.map((name) => withSpread(results[subject][name]))]),
  );
  return results;
}
