import { once } from 'node:events';
import { absolutePath } from '../host/real-path.js';
import type { MountOptions } from '../options/mount-options.js';
import { volumeProtocol } from './protocol.js';
import { listenPrivately } from './socket.js';
import { takeStateDirectory } from './state-directory.js';
import { Volumes } from './volumes.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** How long calls that are under way get to finish. The state file is right whenever the plugin ends. */
const GRACE_MS = 3000;

export interface PluginOptions {
  readonly socket: string;
  readonly state: string;
  /** The saved settings, which the options of a volume override. */
  readonly saved: MountOptions;
  readonly notify: (message: string) => void;
}

/** Serves volumes until a signal comes. They stay mounted, for the containers that run and for the next plugin. */
export async function servePlugin({ socket, state, saved, notify }: PluginOptions): Promise<void> {
  const volumes = new Volumes(await takeStateDirectory(absolutePath(state)), saved, notify);
  const path = absolutePath(socket);
  const server = await listenPrivately(path, volumeProtocol(volumes));
  const signalled = new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, resolve);
  });
  notify(`serving volumes on ${path}`);
  await signalled;
  setTimeout(() => server.closeAllConnections(), GRACE_MS).unref();
  await once(server.close(), 'close');
}
