import type { Command } from 'commander';
import { findMountAround, findOnlyMount, readControlFile } from '../../mount/client.js';
import { write } from '../views/terminal.js';

export function defineMetrics(program: Command): void {
  program
    .command('metrics')
    .description("print a mount's metrics in the Prometheus text format")
    .argument('[DIR]', 'the mount point (default: the only mount)')
    .action(async (directory: string | undefined) => {
      const mountPoint = directory === undefined ? findOnlyMount() : await findMountAround(directory);
      write(await readControlFile(mountPoint, 'metrics'));
    });
}
