import type { Command } from 'commander';
import { escapePath, printable } from '../../base/escape.js';
import { CTL_HELP } from '../../control/ctl-parser.js';
import { call, findMountAround } from '../../mount/client.js';
import { withProgress } from '../views/progress.js';
import { print } from '../views/terminal.js';

export function defineCtl(program: Command): void {
  program
    .command('ctl')
    .description('run one command of .swap/ctl, such as "size 20G", and print its result')
    .argument('<DIR>', 'the mount point')
    .argument('<COMMAND...>', 'the command and its argument')
    .passThroughOptions()
    .addHelpText('after', `\n${CTL_HELP}`)
    .action(async (directory: string, words: string[]) => {
      const mountPoint = await findMountAround(directory);
      const line = words.map(escapePath).join(' ');
      print(printable(await withProgress('ctl', (options) => call(mountPoint, 'ctl', { line }, options))));
    });
}
