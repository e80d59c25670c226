/** What passes between a daemon and the process that launched it. */
import type { Status } from '../control/status-types.js';
import type { MountPlan } from './mount-plan.js';

/** The launcher's first message. Any later one tells the daemon to stop. */
export interface DaemonOrder {
  readonly plan: MountPlan;
  readonly mountPoint: string;
  readonly logPath?: string;
  /** Ignore signals, and unmount when the launcher's process ends, however it does. */
  readonly endsWithLauncher: boolean;
}

export type DaemonMessage =
  | { notice: string }
  | { ready: true }
  | { error: { code: string; message: string } }
  /** The answer to a stop. */
  | { lastStatus: Status }
  /** Repeated while the daemon releases its swap files, which can take long on a block device. */
  | { releasing: true };
