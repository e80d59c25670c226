import type { Command } from 'commander';
import { codeOf, SwapfsError } from '../../base/errors.js';
import { escapePath } from '../../base/escape.js';
import { formatPages } from '../../base/size.js';
import { absolutePath } from '../../host/real-path.js';
import { call, findMountAround } from '../../mount/client.js';
import { withProgress } from '../views/progress.js';
import { plural, print, say } from '../views/terminal.js';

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
