/**
 * Who may make the daemon touch a path or raise a budget: only a process with the daemon's own root directory. File
 * modes do not settle that, since root in a container that has the mount bound in passes them.
 */
import { setTimeout as delay } from 'node:timers/promises';
import { SwapfsError } from '../base/errors.js';
import { hasOurRoot, holdersOf, isProcOurs } from './caller-root.js';

/** An open that is just starting or ending is counted, but has no holder. These are the waits for it to settle. */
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

/** Guards one file of `.swap`. An id that is `undefined` means that the driver names no caller. */
export class CallerGate {
  private openCount = 0;
  /** Goes up at every open and close. */
  private generation = 0;

  constructor(
    private readonly mountPoint: string,
    private readonly name: string,
  ) {}

  /**
   * Both the opener and the writer must be trusted. The writer counts because a descriptor can be passed on. The opener
   * counts because an open always waits for its answer, while the thread behind an asynchronous write may be gone.
   */
  admit(openerPid: number | undefined): Admission {
    const isOpenerTrusted = openerPid !== undefined && isTrusted(openerPid);
    let isOpen = true;
    this.count(1);
    return {
      permitFor: (writerPid) => {
        const verdict = writerPid === undefined ? undefined : isOpenerTrusted && isTrusted(writerPid);
        return async (what) => {
          // An unnamed caller who closes the file is no longer among its holders.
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
   * For fuse-native. The writer is one of those who have the file open, so all of them must be trusted. There must be
   * a holder for each open, or one that cannot be seen could pass along with one that can.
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
