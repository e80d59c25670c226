import type { Command } from 'commander';
import { findMount } from '../../mount/client.js';
import { unmount } from '../../mount/unmount.js';
import { say } from '../views/terminal.js';

export function defineUmount(program: Command): void {
  program
    .command('umount')
    .alias('unmount')
    .description('unmount, and return once the swap files are released')
    .argument('<DIR>', 'the mount point')
    .option('--lazy', 'detach a busy mount now, and let it end when its last file is closed')
    .action(async (directory: string, { lazy }: { lazy?: boolean }) => {
      const hasEnded = await unmount(await findMount(directory), Boolean(lazy));
      if (!hasEnded) say('detached, but still in use; the daemon releases the swap files when that ends');
    });
}
