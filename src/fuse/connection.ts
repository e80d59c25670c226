import type { ControlDirectory } from '../control/control-directory.js';
import type { Invalidate } from '../control/ctl.js';

/** Makes `.swap`, given the driver's way to drop a file from the kernel's cache. */
export type ControlFactory = (invalidate: Invalidate) => ControlDirectory;

/** What a driver needs to know to mount. */
export interface KernelOptions {
  /** For fusermount's `-o`, already escaped. */
  readonly mountFlags: readonly string[];
  readonly writebackCache: boolean;
  /**
   * The mount's data files back loop devices: the kernel must cache nothing of them, sends many requests at once, and
   * has already accepted all that it writes. A file's size must not change while it is written. Direct driver only.
   */
  readonly backsBlockDevice?: boolean;
}

/** A driver's link to the kernel. */
export interface Connection {
  /** Resolves when the filesystem has been unmounted and its last file closed. */
  readonly gone: Promise<void>;
  /** Stops serving. Files that are still open fail from then on. */
  close(): Promise<void>;
}
