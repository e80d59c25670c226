/** What passes between a daemon and the process that launched it. */
import { rmSync, statSync } from 'node:fs';
import type { MountPlan } from './mount-plan.js';

export interface DaemonOrder {
  readonly plan: MountPlan;
  readonly mountPoint: string;
  readonly logPath?: string;
  /** Unmount when the launcher's process ends, however it does. */
  readonly endsWithLauncher: boolean;
}

export type DaemonMessage = { notice: string } | { ready: true } | { error: { code: string; message: string } };

/** A log outlives its mount only if it has something to say. */
export function removeIfEmpty(logPath: string | undefined): void {
  if (logPath && statSync(logPath, { throwIfNoEntry: false })?.size === 0) rmSync(logPath, { force: true });
}
