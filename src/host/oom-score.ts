/**
 * Steers the OOM killer away from a daemon, whose end loses every file. The kernel picks the process with the most
 * memory, after adding `oom_score_adj` thousandths of the memory limit to each.
 */
import { readFileSync, writeFileSync } from 'node:fs';
import { orNothing } from './process-info.js';

const NEVER_KILLED = -1000;
/** Not `NEVER_KILLED`: a daemon that outgrows its cgroup alone must still be killed, or it would stall there. */
const KILLED_LAST = -999;
const KILLED_FIRST = 1000;

function ownAdjustment(): number {
  return Number(orNothing(() => readFileSync('/proc/self/oom_score_adj', 'latin1')) ?? 0);
}

function adjust(pid: number | 'self', value: number): boolean {
  try {
    writeFileSync(`/proc/${pid}/oom_score_adj`, String(value));
    return true;
  } catch {
    return false;
  }
}

/** Going below 0 needs CAP_SYS_RESOURCE. Without it, a process can still undo an increase that it inherited. */
export function lowerOwnOomScore(): void {
  const inherited = ownAdjustment();
  [KILLED_LAST, 0].some((value) => value < inherited && adjust('self', value));
}

/**
 * Calls `start`, whose new process the OOM killer will then take before this one, however small it is. The process
 * inherits the score, so that the children that it makes at once have it too.
 */
export function startWithHighOomScore<Child extends { readonly pid?: number }>(start: () => Child): Child {
  const own = ownAdjustment();
  const raised = own === NEVER_KILLED ? own : Math.min(KILLED_FIRST, own + KILLED_FIRST);
  const isInherited = adjust('self', raised);
  try {
    const child = start();
    // A process that got capabilities from its file may not write to its own entries in /proc.
    if (!isInherited && child.pid !== undefined) adjust(child.pid, raised);
    return child;
  } finally {
    adjust('self', own);
  }
}
