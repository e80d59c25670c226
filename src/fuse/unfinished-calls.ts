import { performance } from 'node:perf_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import { isProcOurs } from '../control/caller-root.js';
import { statusField } from '../host/process-info.js';
import type { InodeNumber } from '../state/driver-port.js';

/** A thread that is still running by then has long been back in its program. */
const MAX_WAIT_MS = 1000;
/** For a thread that /proc does not show. This outlasts one period of a CPU quota. */
const BLIND_WAIT_MS = 200;

/**
 * System calls that have their answer, but whose thread may not have acted on it yet. The kernel does not report
 * that it has, so the thread's state is watched. An answer makes it runnable at once.
 */
export class UnfinishedCalls {
  private readonly calls = new Map<InodeNumber, { readonly pid: number; readonly deadline: number }>();
  private readonly seesThreads = isProcOurs();

  /** `busyStates` are the letters that /proc can show until the thread has acted. */
  constructor(private readonly busyStates: string) {}

  /** `pid` is 0 if the caller is unknown. */
  add(ino: InodeNumber, pid: number): void {
    const now = performance.now();
    for (const [other, { deadline }] of this.calls) {
      if (deadline > now) break;
      this.calls.delete(other);
    }
    const visiblePid = this.seesThreads ? pid : 0;
    this.calls.delete(ino);
    this.calls.set(ino, { pid: visiblePid, deadline: now + (visiblePid > 0 ? MAX_WAIT_MS : BLIND_WAIT_MS) });
  }

  delete(ino: InodeNumber): void {
    this.calls.delete(ino);
  }

  /** `askerPid` is the thread that wants to know. If the call was its own, it has finished. */
  has(ino: InodeNumber, askerPid: number = 0): boolean {
    const call = this.calls.get(ino);
    if (!call) return false;
    const { pid, deadline } = call;
    // Unlike `status`, `stat` waits for an `exec`, which may be waiting for us.
    const isBusy = (): boolean =>
      pid !== askerPid && this.busyStates.includes(statusField(pid, 'State')?.[0] ?? 'gone');
    if (performance.now() < deadline && (pid === 0 || isBusy())) return true;
    this.calls.delete(ino);
    return false;
  }
}

export async function waitWhile(condition: () => boolean): Promise<void> {
  while (condition()) await delay(1);
}
