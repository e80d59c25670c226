import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { constants } from 'node:os';
import { codeOf, reasonOf } from '../base/errors.js';
import { descriptorsOf, statOf } from '../host/process-info.js';
import { say } from './views/terminal.js';

const FORWARDED = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2', 'SIGALRM'] as const;
const FROM_KEYBOARD: readonly string[] = ['SIGINT', 'SIGQUIT'];
const HIGHEST_REDIRECTION = 9;
// The statuses that shells use.
const NOT_EXECUTABLE = 126;
const NOT_FOUND = 127;
const SIGNALLED = 128;

/** Whether the terminal sends its keyboard's signals to our process group, and so to the command too. */
function isInForeground(): boolean {
  const stat = statOf('self');
  return stat !== undefined && stat.group === stat.foregroundGroup;
}

/**
 * What we were started with, such as `3>log` or make's jobserver. Node marks those close-on-exec along with its own.
 * Its own are anonymous inodes, pipes with both ends here, and high descriptors on /dev/null or the terminal.
 */
function inheritedDescriptors(): StdioOptions {
  const ours = descriptorsOf(process.pid);
  // Another thread may have had a file open for a moment.
  const stillOurs = descriptorsOf(process.pid);
  const parents = descriptorsOf(process.ppid);
  const stdio: (number | 'inherit' | 'ignore')[] = ['inherit', 'inherit', 'inherit'];
  for (const [descriptor, target] of ours) {
    if (descriptor <= 2 || stillOurs.get(descriptor) !== target) continue;
    const holders = [...ours.keys()].filter((holder) => ours.get(holder) === target);
    const isPair = target.startsWith('pipe:') && holders.length > 1 && Math.min(...holders) > 2;
    const isSpare = descriptor > HIGHEST_REDIRECTION && target.startsWith('/dev/');
    const isOwn = target.startsWith('anon_inode:') || ((isPair || isSpare) && parents.get(descriptor) !== target);
    if (!isOwn) stdio[descriptor] = descriptor;
  }
  return Array.from(stdio, (entry) => entry ?? 'ignore');
}

/** Stands between a command and whoever started us. A signal that comes before the command starts takes its place. */
export class Supervisor {
  private readonly stdio = inheritedDescriptors();
  private child: ChildProcess | undefined;
  private endedBy: NodeJS.Signals | undefined;

  constructor() {
    for (const signal of FORWARDED) {
      process.on(signal, () => {
        if (!this.child) this.endedBy = signal;
        else if (!(FROM_KEYBOARD.includes(signal) && isInForeground())) this.child.kill(signal);
      });
    }
  }

  /** Returns the exit status. */
  run([program, ...args]: readonly string[], env: NodeJS.ProcessEnv): Promise<number> {
    if (this.endedBy) return Promise.resolve(SIGNALLED + constants.signals[this.endedBy]);
    return new Promise((resolve) => {
      this.child = spawn(program, args, { stdio: this.stdio, env });
      this.child.on('exit', (status, signal) => {
        this.endedBy = signal ?? undefined;
        resolve(signal ? SIGNALLED + constants.signals[signal] : (status ?? 1));
      });
      this.child.on('error', (error) => {
        if (this.child?.pid !== undefined) return;
        say(`cannot run ${program}: ${reasonOf(error)}`);
        resolve(codeOf(error) === 'ENOENT' ? NOT_FOUND : NOT_EXECUTABLE);
      });
    });
  }

  /** A shell leaves a loop on Ctrl-C only if its child died of that signal, not if it exited with 130. */
  exit(status: number): void {
    process.exitCode = status;
    if (this.endedBy !== 'SIGINT' || !isInForeground()) return;
    process.removeAllListeners('SIGINT');
    process.kill(process.pid, 'SIGINT');
  }
}
