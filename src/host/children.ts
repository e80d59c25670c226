/** Child processes that the addon started, which Node knows nothing of. */
import { getSystemErrorName } from 'node:util';
import type { Addon } from './addon.js';

/** An error like Node's own for a failed system call. */
export function systemError(errno: number): NodeJS.ErrnoException {
  const code = getSystemErrorName(-errno);
  return Object.assign(new Error(code), { code, errno: -errno });
}

/**
 * Resolves with the child's exit status, or minus the signal that ended it. It does not keep this process alive.
 * `pollMs` matters only in a worker thread, which gets no signals.
 */
export function endOf(addon: Addon, pid: number, pollMs: number): Promise<number> {
  return new Promise((resolve, reject) => {
    const stop = (): void => {
      process.off('SIGCHLD', check);
      clearInterval(timer);
    };
    const check = (): void => {
      try {
        const status = addon.reap(pid);
        if (status === undefined) return;
        resolve(status);
      } catch (error) {
        reject(error);
      }
      stop();
    };
    const timer = setInterval(check, pollMs).unref();
    process.on('SIGCHLD', check);
    check();
  });
}
