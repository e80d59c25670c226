import { closeSync } from 'node:fs';
import { SwapfsError } from '../base/errors.js';
import type { Addon } from '../host/addon.js';
import { runFusermount } from './fusermount.js';

/** fusermount3 opens the device, mounts it, and passes the descriptor back over a socket. */
export async function mountDevice(addon: Addon, mountPoint: string, options: readonly string[]): Promise<number> {
  const [ours, theirs] = addon.socketPair();
  try {
    await runFusermount(['-o', options.join(','), '--', mountPoint], theirs);
    const descriptor = addon.receiveDescriptor(ours);
    if (descriptor < 0) throw new SwapfsError('EIO', `fusermount passed no descriptor (errno ${-descriptor})`);
    return descriptor;
  } finally {
    closeSync(ours);
    closeSync(theirs);
  }
}
