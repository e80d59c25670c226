import { codeOf } from '../base/errors.js';
import type { Status, SwapFileStatus } from '../control/status-types.js';
import { absolutePath } from '../host/real-path.js';
import { call, readStatus } from '../mount/client.js';
import { killDaemon, launch } from '../mount/launch.js';
import { planMount } from '../mount/mount-plan.js';
import { clearDeadMount, unmount } from '../mount/unmount.js';
import { checkOptions, type MountOptions, warnerOf } from '../options/mount-options.js';
import { parseAbsoluteSwapSpec } from '../storage/swap-spec.js';

export interface SwapoffOptions {
  /** Cancels the swapoff. The file then stays in use, and the call rejects with the code `EINTR`. */
  signal?: AbortSignal | undefined;
  /** Called about ten times a second with the number of slots emptied so far. */
  onProgress?: ((progress: { done: number; total: number }) => void) | undefined;
}

/** A mount that this program made. Failures reject with an `Error` whose `code` names an errno. */
export interface Mount {
  /** The real path of the mount point. */
  readonly path: string;
  status(): Promise<Status>;
  /** Adds a swap file, given as `PATH[:SIZE][:pri=N]`. */
  swapon(spec: string, options?: { force?: boolean | undefined }): Promise<SwapFileStatus>;
  /** Empties a swap file and removes it. `lostPages` could not be read, and give `EIO` from then on. */
  swapoff(path: string, options?: SwapoffOptions): Promise<{ movedPages: number; lostPages: number }>;
  /** Resolves once the swap files are released. A busy mount rejects with `EBUSY`, unless `lazy` is set. */
  unmount(options?: { lazy?: boolean | undefined }): Promise<void>;
  /** For `await using`: a lazy unmount, so that an open file cannot hide the error that ended the block. */
  [Symbol.asyncDispose](): Promise<void>;
}

/**
 * Mounts swapfs at `directory`, creating it if need be. A child process serves the mount, so this program may use it
 * with synchronous calls. The mount ends with this program at the latest. The settings file is not read.
 */
export async function mount(directory: string, options: MountOptions = {}): Promise<Mount> {
  checkOptions(options, 'mount');
  const warn = warnerOf(options);
  const plan = planMount(options, warn);
  const daemon = await launch(directory, plan, true, warn);
  const path = daemon.mountPoint;
  let isUnmounted = false;
  const end = async (lazy: boolean): Promise<void> => {
    // Once the daemon has ended cleanly, whatever is mounted there is someone else's.
    if (isUnmounted || daemon.process.exitCode === 0) return;
    try {
      await unmount(path, lazy);
    } catch (error) {
      if (codeOf(error) !== 'ETIMEDOUT') throw error;
      await killDaemon(daemon);
      await clearDeadMount(path, plan.swap === 'default' ? [] : plan.swap.map((spec) => spec.path));
    }
    isUnmounted = true;
  };
  return {
    path,
    status: () => readStatus(path),
    async swapon(spec, { force = false } = {}) {
      const { file, warnings } = await call(path, 'swapon', { spec: parseAbsoluteSwapSpec(spec), force });
      for (const warning of warnings) warn(warning);
      return file;
    },
    swapoff: (swapPath, callOptions) => call(path, 'swapoff', { path: absolutePath(swapPath) }, callOptions),
    unmount: ({ lazy = false } = {}) => end(lazy),
    [Symbol.asyncDispose]: () => end(true),
  };
}
