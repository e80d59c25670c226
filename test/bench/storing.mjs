// How little swapfs stores: compression and shared copies.
import { join } from 'node:path';
import { logText, noise } from './inputs.mjs';
import { figure, interleave, median, printTable, ratio, whole, withSpread } from './results.mjs';
import { chosenJobs, chosenSubjects } from './settings.mjs';
import { labelOf, withSubject } from './subjects.mjs';
import { DATA_BYTES } from './throughput.mjs';
import { load, MIB, PAGE, run, timed, writeFrom } from './tools.mjs';

const DATA_PAGES = DATA_BYTES / PAGE;

export async function cachedInput(make) {
  const input = await make(DATA_BYTES);
  await load('read', input, MIB);
  return input;
}

/** Compares what the daemon holds, not what the kernel has cached. */
async function mustEqual(input, file) {
  await load('uncache', file);
  await run('cmp', input, file);
}

async function slotsInUse({ pageOut, status }) {
  await pageOut();
  return (await status()).swap.usedSlots;
}

export async function slots() {
  const input = await cachedInput(logText);
  const measure = async (opened) => {
    const file = join(opened.point, 'data');
    await writeFrom(input, file);
    const used = await slotsInUse(opened);
    await mustEqual(input, file);
    return { used };
  };
  const methods = ['lz4', 'zstd'];
  const results = await interleave(methods, (name) => withSubject('run', measure, { flags: ['--compress', name] }), 1);
  printTable(
    `Slots for ${DATA_PAGES} pages of log text`,
    ['`--compress`', 'slots', 'pages a slot'],
    methods.map((name) => [name, whole(median(results[name].used)), ratio(DATA_PAGES / median(results[name].used))]),
  );
}

export async function auto() {
  const kinds = { noise: ['random bytes', noise], text: ['log text', logText] };
  const rows = [];
  for (const kind of chosenJobs(kinds)) {
    const [label, make] = kinds[kind];
    const input = await cachedInput(make);
    const measure = async ({ point, settle }) => {
      const file = join(point, 'data');
      await settle();
      const write = await timed(() => writeFrom(input, file));
      await load('uncache', file);
      const read = await load('read', file, MIB);
      await mustEqual(input, file);
      return { write, read, both: write + read };
    };
    const results = await interleave(['off', 'auto'], (name) =>
      withSubject('run', measure, { flags: ['--compress', name] }),
    );
    for (const step of ['write', 'read', 'both']) {
      const [off, on] = [results.off[step], results.auto[step]];
      rows.push([label, step, withSpread(off), withSpread(on), ratio(median(off) / median(on))]);
    }
  }
  printTable('Seconds, and the time of `off` over that of `auto`', ['', '', '`off`', '`auto`', 'ratio'], rows);
}

export async function copy() {
  // Random bytes take one slot a page, so any slot beyond that number is the copy's.
  const input = await cachedInput(noise);
  const measure = async (opened) => {
    const [source, target] = [join(opened.point, 'source'), join(opened.point, 'target')];
    await writeFrom(input, source);
    await opened.status?.();
    const ms = 1000 * (await timed(() => run('cp', source, target)));
    await mustEqual(input, target);
    return opened.status ? { ms, newSlots: (await slotsInUse(opened)) - DATA_PAGES } : { ms };
  };
  const subjects = chosenSubjects(['run', 'mount', 'tmpfs']);
  const results = await interleave(subjects, (subject) => withSubject(subject, measure));
  printTable(
    `\`cp\` of ${DATA_BYTES / MIB} MiB`,
    ['', 'ms', 'times as fast as tmpfs', 'new slots'],
    Object.entries(results).map(([subject, { ms, newSlots }]) => [
      labelOf(subject),
      withSpread(ms),
      results.tmpfs ? figure(median(results.tmpfs.ms) / median(ms)) : '',
      newSlots ? whole(Math.max(...newSlots)) : '',
    ]),
  );
}
