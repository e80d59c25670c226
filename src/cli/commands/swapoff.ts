import type { Command } from 'commander';
import { escapePath } from '../../control/escape.js';
import { call, findMountAround } from '../../fuse/client.js';
import { codeOf, SwapfsError } from '../../swap/errors.js';
import { formatPages } from '../../swap/size.js';
import { absolutePath } from '../../swap/swap-spec.js';
import { plural, print, say, withProgress } from '../terminal.js';

export function defineSwapoff(program: Command): void {
  program
    .command('swapoff')
    .description('move the pages out of a swap file and remove it; Ctrl-C cancels')
    .argument('<DIR>', 'the mount point')
    .argument('<PATH>', 'the swap file')
    .action(async (directory: string, given: string) => {
      const mountPoint = await findMountAround(directory);
      const path = absolutePath(given);
      const { movedPages, lostPages } = await withProgress('swapoff', (options) =>
        call(mountPoint, 'swapoff', { path }, options),
      ).catch((error: unknown) => {
        throw codeOf(error) === 'EINTR' ? new SwapfsError('EINTR', `cancelled; ${path} stays in use`) : error;
      });
      print(`removed ${escapePath(path)}: moved ${formatPages(movedPages)}`);
      if (lostPages > 0) say(`${plural(lostPages, 'page')} could not be read; "swapfs check --data" lists them`);
    });
}
