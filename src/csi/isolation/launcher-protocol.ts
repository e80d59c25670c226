/** What passes between the driver and `launcher.ts`. */
import type { SystemOptions } from '../../mount/mount-plan.js';
import type { MountOptions } from '../../options/mount-options.js';
import type { PrivateRoot } from './private-root.js';

export interface LaunchOrder {
  readonly root: PrivateRoot;
  readonly mountPoint: string;
  readonly options: MountOptions & SystemOptions;
}

/** The launcher exits with status 0 once the mount answers. */
export type LauncherMessage = { notice: string } | { error: { code: string; message: string } };
