/** How a long-running command talks to its service manager. */
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { reasonOf } from '../base/errors.js';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** How long calls in progress get to finish after a stop signal. The state file is consistent at any moment. */
export const STOP_GRACE_MS = 3000;

/** Tells systemd, if it is waiting, that the sockets answer. Resolves when a signal asks the process to stop. */
export async function runUntilStopped(announcement: string, notify: (message: string) => void): Promise<void> {
  const stopped = new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, resolve);
  });
  notify(announcement);
  // Node cannot send to a datagram socket in the filesystem, so systemd's own program does it.
  if (process.env.NOTIFY_SOCKET) {
    promisify(execFile)('systemd-notify', ['--ready']).catch((error: unknown) => {
      notify(`cannot tell systemd that the service is ready: systemd-notify: ${reasonOf(error)}`);
    });
  }
  await stopped;
}
