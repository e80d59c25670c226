import type { Command } from 'commander';
import { loadSettings } from '../../options/settings-file.js';
import { UsageError } from '../mount-flags.js';
import { say } from '../views/terminal.js';

interface PluginFlags {
  readonly socket: string;
  readonly state: string;
  readonly config?: string;
}

export function defineVolumePlugin(program: Command): void {
  program
    .command('volume-plugin')
    .description('serve volumes to Docker and Podman, in the foreground')
    .option('--socket <PATH>', 'the socket to listen on', '/run/docker/plugins/swapfs.sock')
    .option('--state <DIR>', 'holds the list of volumes and their mount points', '/var/lib/swapfs')
    .option('--config <FILE>', 'read saved defaults from this file')
    .action(async ({ socket, state, config }: PluginFlags) => {
      if (socket === '' || state === '') throw new UsageError(`--${socket ? 'state' : 'socket'}: the path is empty`);
      // A log that has gone away must not end the plugin.
      process.stderr.on('error', () => undefined);
      // Loaded late, so that other commands do not pay for Node's HTTP server.
      const { servePlugin } = await import('../../plugin/plugin.js');
      await servePlugin({ socket, state, saved: loadSettings(config), notify: say });
      process.exit();
    });
}
