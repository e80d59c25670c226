import type { Command } from 'commander';
import { launch, withMountPoint } from '../../mount/launch.js';
import { planMount } from '../../mount/mount-plan.js';
import { loadSettings } from '../../options/settings-file.js';
import { addMountFlags } from '../mount-flags.js';
import { say } from '../views/terminal.js';

export function defineMount(program: Command): void {
  const command = program.command('mount').argument('<DIR>', 'the mount point, created if it is missing');
  const flags = addMountFlags(command);
  command
    .description('mount in the background, and return once the mount answers')
    .option('--foreground', 'serve from this process, until a signal or an unmount')
    .action(async (directory: string, { config, foreground }: { config?: string; foreground?: boolean }) => {
      const plan = planMount({ ...loadSettings(config), ...flags }, say);
      if (!foreground) {
        await launch(directory, plan, false, say);
        return;
      }
      const { serve, stopSignal } = await import('../../mount/serve.js');
      await withMountPoint(directory, plan, say, (mountPoint) =>
        serve({ plan, mountPoint, notify: say, stop: stopSignal(), onReady: () => say(`serving ${mountPoint}`) }),
      );
      process.exit();
    });
}
