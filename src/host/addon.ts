import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { ClockCalls } from './addon-calls/clock.js';
import type { DeviceCalls } from './addon-calls/device.js';
import type { MountCalls } from './addon-calls/mount.js';
import type { MountWatchCalls } from './addon-calls/mount-watch.js';
import type { StorageCalls } from './addon-calls/storage.js';
import { orNothing } from './process-info.js';

/** The calls of `native-deps/addon`. Those that return a number give a negative errno on failure. */
export type Addon = MountCalls & MountWatchCalls & DeviceCalls & StorageCalls & ClockCalls;

/** Node's own report tells the C library too, but takes many milliseconds. */
function cLibrary(): 'glibc' | 'musl' {
  return orNothing(() => readFileSync('/proc/self/maps', 'latin1'))?.includes('/ld-musl-') ? 'musl' : 'glibc';
}

/** An addon that was built on this machine comes first. Only the tarball of `make dist` has prebuilt ones. */
function* candidates(): Generator<string> {
  yield `build/swapfs-${process.arch}.node`;
  yield `prebuilt/swapfs-${process.arch}-${cLibrary()}.node`;
}

function load(): { addon?: Addon; file?: string; problem?: string } {
  if (process.env.SWAPFS_NO_ADDON) return { problem: 'SWAPFS_NO_ADDON is set' };
  let problem = 'the addon is not built';
  for (const file of candidates()) {
    try {
      return { addon: createRequire(import.meta.url)(`../../native-deps/${file}`) as Addon, file };
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      if (code !== 'MODULE_NOT_FOUND') problem = `the addon does not load: ${message}`;
    }
  }
  return { problem };
}

/** Everything but the direct driver also works without the addon, more slowly. */
export const { addon, file: addonFile, problem: addonProblem } = load();
