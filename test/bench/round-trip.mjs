// What one request costs, beside a server that does nothing. No FUSE filesystem can be faster than that one.
import { interleave, median, printTable, ratio, withSpread } from './results.mjs';
import { chosenSubjects, sized } from './settings.mjs';
import { labelOf, withSubject } from './subjects.mjs';

const REQUESTS = sized(50_000);
const FLOOR = 'empty-server';

async function measure({ point, client }) {
  await client('restat', point, REQUESTS);
  return { micros: ((await client('restat', point, REQUESTS)).seconds / REQUESTS) * 1e6 };
}

export async function roundTrip() {
  const subjects = chosenSubjects([FLOOR, 'run', 'passthrough_ll', 'directory']);
  const results = await interleave(subjects, (subject) => withSubject(subject, measure));
  printTable(
    'A `stat` that is forced to reach the server',
    ['', 'µs', 'ratio'],
    subjects.map((subject) => [
      labelOf(subject),
      withSpread(results[subject].micros),
      results[FLOOR] ? ratio(median(results[subject].micros) / median(results[FLOOR].micros)) : '',
    ]),
  );
}
