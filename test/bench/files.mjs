// Unpacking and copying a source tree, and small writes, with no memory limit.
import { join } from 'node:path';
import { logText, sourceArchive } from './inputs.mjs';
import { interleave, median, printTable, ratio, withSpread } from './results.mjs';
import { chosenSubjects, sized } from './settings.mjs';
import { labelOf, withSubject } from './subjects.mjs';
import { load, MIB, run, timed } from './tools.mjs';

const FILE_COUNT = sized(11_000);
const TEXT_BYTES = sized(128 * MIB);
const SMALL_WRITE_BYTES = 512;
const STEPS = { untar: 'untar', cp: '`cp -a`', writes: `${SMALL_WRITE_BYTES}-byte writes` };

async function measure({ point, settle }, archive, text) {
  const [tree, copy, log] = ['tree', 'copy', 'log'].map((name) => join(point, name));
  await load('read', archive, MIB);
  await run('mkdir', tree);
  await settle();
  const untar = await timed(() => run('tar', 'xf', archive, '-C', tree));
  await settle();
  const cp = await timed(() => run('cp', '-a', tree, copy));
  await run('tar', '--compare', '-f', archive, '-C', copy);
  await load('read', text, MIB);
  await settle();
  const writes = await load('copy', log, text, SMALL_WRITE_BYTES);
  await run('cmp', text, log);
  return { untar, cp, writes };
}

export async function files() {
  const archive = await sourceArchive({ files: FILE_COUNT });
  const text = await logText(TEXT_BYTES);
  const subjects = chosenSubjects(['run-ext4', 'run', 'directory', 'zram']);
  const results = await interleave(subjects, (subject) =>
    withSubject(subject, (opened) => measure(opened, archive, text)),
  );
  const cells = (subject, name) => [
    withSpread(results[subject][name]),
    results.directory ? ratio(median(results.directory[name]) / median(results[subject][name])) : '',
  ];
  printTable(
    "Seconds, and the directory's time over each",
    ['', ...Object.values(STEPS).flatMap((label) => [label, 'ratio'])],
    subjects.map((subject) => [labelOf(subject), ...Object.keys(STEPS).flatMap((name) => cells(subject, name))]),
  );
}
