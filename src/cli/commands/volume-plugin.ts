import type { Command } from 'commander';
import { loadSettings } from '../../options/settings-file.js';
import { UsageError } from '../mount-flags.js';
import { say } from '../views/terminal.js';

interface PluginFlags {
  readonly socket: string;
  readonly state: string;
  readonly timeout: string;
  readonly config?: string;
}

export function defineVolumePlugin(program: Command): void {
  program
    .command('volume-plugin')
    .description('serve volumes to Docker and Podman, in the foreground')
    .option('--socket <PATH>', 'the socket to listen on', '/run/docker/plugins/swapfs.sock')
    .option('--state <DIR>', 'holds the list of volumes and their mount points', '/var/lib/swapfs')
    .option('--timeout <SECONDS>', 'answer within this time, even for a stuck volume', '5')
    .option('--config <FILE>', 'read saved defaults from this file')
    .action(async ({ socket, state, timeout, config }: PluginFlags) => {
      if (socket === '' || state === '') throw new UsageError(`--${socket ? 'state' : 'socket'}: the path is empty`);
      const timeoutMs = Number(timeout) * 1000;
      if (!(timeoutMs >= 1000 && timeoutMs <= 3_600_000))
        throw new UsageError(`--timeout: "${timeout}" is not a number of seconds from 1 to 3600`);
      // The plugin must keep running if the reader of its log goes away.
      process.stderr.on('error', () => undefined);
      // Loaded late, so that other commands do not pay for Node's HTTP server.
      const { servePlugin } = await import('../../plugin/plugin.js');
      await servePlugin({ socket, state, saved: loadSettings(config), timeoutMs, notify: say });
      process.exit();
    });
}
