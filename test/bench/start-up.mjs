// What `swapfs run` adds to a command, beside the start of Node itself.
import { interleave, median, printTable, ratio, withSpread } from './results.mjs';
import { chosenSubjects, settings, sized } from './settings.mjs';
import { labelOf, withWrapper } from './subjects.mjs';
import { run, timed } from './tools.mjs';

const STARTS = sized(10);
const NODE = 'node';

async function timeStarts(...command) {
  const times = [];
  for (let start = 0; start < STARTS; start++) times.push(await timed(() => run(...command)));
  return { ms: median(times) * 1000 };
}

export async function startUp() {
  const subjects = chosenSubjects(['run', 'baseline']);
  const results = await interleave([NODE, ...subjects], (subject) =>
    subject === NODE
      ? timeStarts('env', process.execPath, '-e', '0')
      : withWrapper(subject, settings.directory, ({ words }) => timeStarts(...words, 'true')),
  );
  const row = (label, { ms }) => [label, withSpread(ms), ratio(median(ms) / median(results[NODE].ms))];
  printTable(
    'From start to exit',
    ['', 'ms', 'ratio'],
    [row('`node -e 0`', results[NODE]), ...subjects.map((name) => row(`${labelOf(name)} of \`true\``, results[name]))],
  );
}
