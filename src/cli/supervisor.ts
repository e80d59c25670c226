import { constants } from 'node:os';
import { codeOf, reasonOf, SwapfsError } from '../base/errors.js';
import {
  needsMountNamespace,
  type PrivateView,
  type RunningCommand,
  restartInMountNamespace,
  startCommand,
} from '../host/command.js';
import { lowerOwnOomScore } from '../host/oom-score.js';
import { descriptorsOf, statOf } from '../host/process-info.js';
import { FATAL_SIGNALS } from '../host/signals.js';
import { dismissSpareDaemon, spareDescriptor } from '../mount/daemon-process.js';
import { say } from './views/terminal.js';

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
 * The descriptors that this process inherited, such as `3>log` or make's jobserver. Node marks them close-on-exec, as it
 * does its own, which are anonymous inodes, pipes with both ends here, and high descriptors on /dev/null or the terminal.
 */
function inheritedDescriptors(): number[] {
  const ours = descriptorsOf(process.pid);
  // Another thread may have had a file open for a moment.
  const stillOurs = descriptorsOf(process.pid);
  const parents = descriptorsOf(process.ppid);
  const inherited = [0, 1, 2];
  for (const [descriptor, target] of ours) {
    if (descriptor <= 2 || descriptor === spareDescriptor() || stillOurs.get(descriptor) !== target) continue;
    const holders = [...ours.keys()].filter((holder) => ours.get(holder) === target);
    const isOwnPipe = target.startsWith('pipe:') && holders.length > 1 && Math.min(...holders) > 2;
    const isHighDevice = descriptor > HIGHEST_REDIRECTION && target.startsWith('/dev/');
    const belongsToNode =
      target.startsWith('anon_inode:') || ((isOwnPipe || isHighDevice) && parents.get(descriptor) !== target);
    if (!belongsToNode) inherited.push(descriptor);
  }
  return inherited;
}

/** Runs a command and forwards signals to it. After a signal that comes earlier, the command is not started. */
export class Supervisor {
  private readonly descriptors = inheritedDescriptors();
  private child: RunningCommand | undefined;
  /** The number of the signal that ended the command, or came before it. */
  private endedBy: number | undefined;

  constructor() {
    if (needsMountNamespace()) {
      dismissSpareDaemon();
      restartInMountNamespace(this.descriptors);
    }
    for (const signal of FATAL_SIGNALS) {
      process.on(signal, () => {
        if (!this.child) this.endedBy = constants.signals[signal];
        else if (!(FROM_KEYBOARD.includes(signal) && isInForeground())) this.child.kill(signal);
      });
    }
  }

  /** Returns the exit status. Rejects if the command's namespace or bind mounts cannot be made. */
  async run(words: readonly string[], env: NodeJS.ProcessEnv, view?: PrivateView): Promise<number> {
    if (this.endedBy) return SIGNALLED + this.endedBy;
    try {
      this.child = await startCommand({ words, env, descriptors: this.descriptors, view });
    } catch (error) {
      if (error instanceof SwapfsError) throw error;
      say(`cannot run ${words[0]}: ${reasonOf(error)}`);
      return codeOf(error) === 'ENOENT' ? NOT_FOUND : NOT_EXECUTABLE;
    }
    // The mount ends with this process, so the OOM killer should spare it too.
    lowerOwnOomScore();
    const status = await this.child.ended;
    this.endedBy = status < 0 ? -status : undefined;
    return status < 0 ? SIGNALLED - status : status;
  }

  /** A shell leaves a loop on Ctrl-C only if its child died of that signal, not if it exited with 130. */
  exit(status: number): never {
    if (this.endedBy === constants.signals.SIGINT && isInForeground()) {
      process.removeAllListeners('SIGINT');
      process.kill(process.pid, 'SIGINT');
    }
    // Unlike a natural end, this keeps the signal handlers to the last, and skips Node's slow tear-down.
    process.exit(status);
  }
}
