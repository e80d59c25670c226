import type { Command } from 'commander';
import { escapePath } from '../../base/escape.js';
import { formatPages } from '../../base/size.js';
import { call, findMountAround } from '../../mount/client.js';
import { parseAbsoluteSwapSpec } from '../../storage/swap-spec.js';
import { parsingUsage } from '../mount-flags.js';
import { print, say, slotCountOf } from '../views/terminal.js';

export function defineSwapon(program: Command): void {
  program
    .command('swapon')
    .description('add a swap file to a live mount')
    .argument('<DIR>', 'the mount point')
    .argument('<SPEC>', 'PATH[:SIZE][:pri=N]; the size is needed only for a new file')
    .option('--force', 'allow a block device')
    .action(async (directory: string, text: string, { force = false }: { force?: boolean }) => {
      const spec = parsingUsage('swapon', () => parseAbsoluteSwapSpec(text));
      const { file, warnings } = await call(await findMountAround(directory), 'swapon', { spec, force });
      for (const warning of warnings) say(warning);
      const slots = `slots ${file.firstSlot}-${file.lastSlot}`;
      print(`added ${escapePath(file.path)}: ${formatPages(slotCountOf(file))}, ${slots}, priority ${file.priority}`);
    });
}
