import { once } from 'node:events';
import { createServer } from 'node:http';
import { absolutePath } from '../host/real-path.js';
import type { MountOptions } from '../options/mount-options.js';
import { runUntilStopped, STOP_GRACE_MS } from '../volumes/service.js';
import { listenPrivately } from '../volumes/socket.js';
import { lockStateDirectory } from '../volumes/state-directory.js';
import { NamedVolumes } from './named-volumes.js';
import { volumeProtocol } from './protocol.js';

export interface PluginOptions {
  readonly socket: string;
  readonly state: string;
  /** The saved settings, which the options of a volume override. */
  readonly saved: MountOptions;
  /** How long the engine waits for an answer. */
  readonly timeoutMs: number;
  readonly notify: (message: string) => void;
}

/** Serves volumes until a signal comes. They stay mounted, for running containers and for the next plugin process. */
export async function servePlugin({ socket, state, saved, timeoutMs, notify }: PluginOptions): Promise<void> {
  const directory = await lockStateDirectory(state, 'volumes.json');
  // A call waits for a daemon at most twice, and must still answer in time.
  const volumes = new NamedVolumes(directory, saved, 0.35 * timeoutMs, notify);
  const server = createServer({ requireHostHeader: false }, volumeProtocol(volumes, 0.85 * timeoutMs));
  // The engines reuse connections, and do not retry a call that fails because its connection was just closed.
  server.keepAliveTimeout = 0;
  const path = absolutePath(socket);
  await listenPrivately(path, server);
  volumes.watchMounted();
  await runUntilStopped(`serving volumes on ${path}`, notify);
  setTimeout(() => server.closeAllConnections(), STOP_GRACE_MS).unref();
  await once(server.close(), 'close');
}
