/**
 * Only a process with the daemon's own root directory may make the daemon open a path or raise a budget. File modes are
 * not enough, since root in a container that has the mount bound in passes them.
 */
import { setTimeout as delay } from 'node:timers/promises';
import { SwapfsError } from '../base/errors.js';
import { hasOurRoot, holdersOf, isProcOurs } from './caller-root.js';

/**
 * An open that is just starting or ending is counted, but does not show in /proc. These are the pauses before retries.
 */
const RETRY_MS = [10, 50, 200, 400];

/** Rejects with `EPERM` unless the caller may do `what`, such as "add a swap file". */
export type Permit = (what: string) => Promise<void>;

/** One open of a file that takes commands. */
export interface Admission {
  /** Must be called while the write is unanswered, so that the writer's id cannot have passed to another process. */
  permitFor(writerPid: number | undefined): Permit;
  close(): void;
}

/** The id is 0 for a caller outside the daemon's process namespace. */
function isTrusted(pid: number): boolean {
  return pid > 0 && isProcOurs() && hasOurRoot(pid);
}

function refusal(what: string): SwapfsError {
  const hint = isProcOurs()
    ? 'do it from outside any container, chroot or "run --at"'
    : "the daemon cannot tell, because its /proc is another process namespace's";
  return new SwapfsError('EPERM', `only a process with the daemon's root directory may ${what}; ${hint}`);
}

/** Checks the callers of one file of `.swap`. A pid is `undefined` if the driver does not identify callers. */
export class CallerGate {
  private openCount = 0;
  /** Goes up at every open and close. */
  private generation = 0;

  constructor(
    private readonly mountPoint: string,
    private readonly name: string,
  ) {}

  /**
   * Both the opener and the writer must be trusted. The writer is checked because a descriptor can be passed on. The
   * opener is checked because the thread behind an asynchronous write may have gone, while an open always waits.
   */
  admit(openerPid: number | undefined): Admission {
    const isOpenerTrusted = openerPid !== undefined && isTrusted(openerPid);
    let isOpen = true;
    this.count(1);
    return {
      permitFor: (writerPid) => {
        const verdict = writerPid === undefined ? undefined : isOpenerTrusted && isTrusted(writerPid);
        return async (what) => {
          // If an unidentified caller has closed the file, the search of /proc no longer covers it.
          if (!(verdict ?? ((await this.areAllHoldersTrusted()) && isOpen))) throw refusal(what);
        };
      },
      close: () => {
        isOpen = false;
        this.count(-1);
      },
    };
  }

  private count(change: number): void {
    this.openCount += change;
    this.generation++;
  }

  /**
   * For fuse-native, which does not identify the writer. Every process that has the file open must be trusted. One must
   * be found for each open, or a process that we cannot see would be let through along with one that we can.
   */
  private async areAllHoldersTrusted(): Promise<boolean> {
    for (const waitMs of [0, ...RETRY_MS]) {
      if (waitMs > 0) await delay(waitMs);
      const { generation } = this;
      const holders = await holdersOf(this.mountPoint, this.name);
      const areAllFound = generation === this.generation && holders.length >= this.openCount;
      if (areAllFound && holders.every(hasOurRoot)) return true;
    }
    return false;
  }
}
