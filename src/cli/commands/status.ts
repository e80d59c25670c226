import type { Command } from 'commander';
import { printable, printableJson } from '../../base/escape.js';
import type { Status } from '../../control/status-types.js';
import { findMountAround, readStatus } from '../../mount/client.js';
import { headline, swapFileLines, usageLines } from '../views/status-view.js';
import { plural, print } from '../views/terminal.js';

function summary(status: Status): string {
  const { files, counters, log } = status;
  return [
    headline(status),
    '',
    ...usageLines(status),
    `Files     ${files.used} of ${files.limit}`,
    `Paged     ${counters.pageOuts} out in ${plural(counters.swapWrites, 'write')}, ` +
      `${counters.pageIns} in from ${plural(counters.swapReads, 'read')}`,
    `Errors    ${counters.integrityErrors} integrity, ${counters.ioErrors} I/O`,
    `Log       ${log === null ? "the daemon's standard error" : printable(log)}`,
    '',
    ...swapFileLines(status),
  ].join('\n');
}

export function defineStatus(program: Command): void {
  program
    .command('status')
    .description('summarize a mount')
    .argument('<DIR>', 'the mount point')
    .option('--json', 'print the content of .swap/status.json')
    .action(async (directory: string, { json }: { json?: boolean }) => {
      const status = await readStatus(await findMountAround(directory));
      print(json ? printableJson(status) : summary(status));
    });
}
