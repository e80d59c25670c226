import { createRequire } from 'node:module';
import type { ClockCalls } from './addon-calls/clock.js';
import type { DeviceCalls } from './addon-calls/device.js';
import type { MountCalls } from './addon-calls/mount.js';
import type { MountWatchCalls } from './addon-calls/mount-watch.js';
import type { StorageCalls } from './addon-calls/storage.js';

/** The calls of `native-deps/addon`. Those that return a number give a negative errno on failure. */
export type Addon = MountCalls & MountWatchCalls & DeviceCalls & StorageCalls & ClockCalls;

function load(): { addon?: Addon; problem?: string } {
  if (process.env.SWAPFS_NO_ADDON) return { problem: 'SWAPFS_NO_ADDON is set' };
  try {
    return { addon: createRequire(import.meta.url)(`../../native-deps/build/swapfs-${process.arch}.node`) as Addon };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    return { problem: code === 'MODULE_NOT_FOUND' ? 'the addon is not built' : `the addon does not load: ${message}` };
  }
}

/** Everything but the direct driver also works without the addon, more slowly. */
export const { addon, problem: addonProblem } = load();
