import { closeSync, constants, openSync } from 'node:fs';
import { withContext } from '../base/errors.js';
import type { Addon } from '../host/addon.js';
import { cStrings } from '../host/addon-calls/mount.js';
import { systemError } from '../host/children.js';

/** A write to this file fails every request of a FUSE connection, now and to come. fusectl need not be mounted. */
export function openAbortFile(addon: Addon, connection: number): number {
  const fusectl = addon.mountDetached(cStrings('fusectl'), cStrings(''));
  if (fusectl < 0) throw withContext(systemError(-fusectl), 'cannot mount fusectl');
  try {
    return openSync(`/proc/self/fd/${fusectl}/${connection}/abort`, constants.O_WRONLY);
  } finally {
    closeSync(fusectl);
  }
}
