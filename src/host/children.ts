/** Child processes that make blocking calls on a mount. Node does not reap those that the addon forks. */
import { type ChildProcess, spawn } from 'node:child_process';
import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import type { Addon } from './addon.js';
import { noDebuggerFlag } from './debugger.js';
import { withoutNodeSettings } from './node-environment.js';
import { statusField } from './process-info.js';

/** An error like Node's own for a failed system call. */
export function systemError(errno: number): NodeJS.ErrnoException {
  const code = getSystemErrorName(-errno);
  return Object.assign(new Error(code), { code, errno: -errno });
}

/** For a child whose exit status is an errno. */
export function requireSuccess(status: number): void {
  if (status !== 0) throw systemError(status > 0 ? status : constants.errno.EINTR);
}

/** Every open descriptor of this process has a lower number. */
export function descriptorLimit(): number {
  return Number(statusField('self', 'FDSize') ?? 1024);
}

/** Runs a script in another Node process. It gets a session of its own, so that Ctrl-C does not reach it. */
export function spawnScript(script: string, args: readonly string[], descriptor3: 'pipe' | 'ignore'): ChildProcess {
  return spawn(process.execPath, [noDebuggerFlag(), '-e', script, ...args], {
    cwd: '/',
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', descriptor3],
    env: withoutNodeSettings(),
  });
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
