import type { Command } from 'commander';
import { printable, printableJson } from '../../base/escape.js';
import type { Status } from '../../control/status-types.js';
import { findMountAround, findOnlyMount, readStatus } from '../../mount/client.js';
import { screenWidth } from '../views/fit.js';
import { headLines, labelled, swapFileLines, usageLines } from '../views/status-view.js';
import { plural, print } from '../views/terminal.js';

function summary(status: Status, width: number): string {
  const { files, counters, log } = status;
  const paged = [
    `${counters.pageOuts} out in ${plural(counters.swapWrites, 'write')}`,
    `${counters.pageIns} in from ${plural(counters.swapReads, 'read')}`,
  ];
  return [
    ...headLines(status, width),
    '',
    ...usageLines(status, width),
    ...labelled('Files', [`${files.used} of ${files.limit}`], width),
    ...labelled('Paged', paged, width),
    ...labelled('Errors', [`${counters.integrityErrors} integrity`, `${counters.ioErrors} I/O`], width),
    // Never shortened, since it is there to be copied.
    ...labelled('Log', [log === null ? "the daemon's standard error" : printable(log)], Number.POSITIVE_INFINITY),
    ...(status.fs === 'ext4' ? labelled('Control', [status.controlDirectory], Number.POSITIVE_INFINITY) : []),
    '',
    ...swapFileLines(status, width),
  ].join('\n');
}

export function defineStatus(program: Command): void {
  program
    .command('status')
    .description('summarize a mount')
    .argument('[DIR]', 'the mount point (default: the only mount)')
    .option('--json', 'print the content of .swap/status.json')
    .action(async (directory: string | undefined, { json }: { json?: boolean }) => {
      const status = await readStatus(directory === undefined ? findOnlyMount() : await findMountAround(directory));
      print(json ? printableJson(status) : summary(status, screenWidth()));
    });
}
