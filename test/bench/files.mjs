// Unpacking and copying a source tree, with no memory limit.
import { join } from 'node:path';
import { sourceArchive } from './inputs.mjs';
import { interleave, median, printTable, ratio, withSpread } from './results.mjs';
import { chosenSubjects, sized } from './settings.mjs';
import { labelOf, withSubject } from './subjects.mjs';
import { load, MIB, run, timed } from './tools.mjs';

const FILE_COUNT = sized(11_000);

async function measure({ point, settle }, archive) {
  const [tree, copy] = [join(point, 'tree'), join(point, 'copy')];
  await load('read', archive, MIB);
  await run('mkdir', tree);
  await settle();
  const untar = await timed(() => run('tar', 'xf', archive, '-C', tree));
  await settle();
  const cp = await timed(() => run('cp', '-a', tree, copy));
  await run('tar', '--compare', '-f', archive, '-C', copy);
  return { untar, cp };
}

export async function files() {
  const archive = await sourceArchive({ files: FILE_COUNT });
  const subjects = chosenSubjects(['run', 'run-writeback', 'directory']);
  const results = await interleave(subjects, (subject) => withSubject(subject, (opened) => measure(opened, archive)));
  const cells = (subject, name) => [
    withSpread(results[subject][name]),
    results.directory ? ratio(median(results.directory[name]) / median(results[subject][name])) : '',
  ];
  printTable(
    `${FILE_COUNT} files; seconds, and the directory's time over each`,
    ['', 'untar', 'ratio', '`cp -a`', 'ratio'],
    subjects.map((subject) => [labelOf(subject), ...cells(subject, 'untar'), ...cells(subject, 'cp')]),
  );
}
