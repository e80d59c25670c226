/** What passes between a daemon and the process that launched it. */
import type { MountPlan } from './mount-plan.js';

export interface DaemonOrder {
  readonly plan: MountPlan;
  readonly mountPoint: string;
  readonly logPath?: string;
  /** Unmount when the launcher's process ends, however it does. */
  readonly endsWithLauncher: boolean;
}

export type DaemonMessage = { notice: string } | { ready: true } | { error: { code: string; message: string } };
