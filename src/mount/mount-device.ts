/** Gets a mounted, non-blocking descriptor of `/dev/fuse` for the direct driver. */
import { closeSync, constants, openSync } from 'node:fs';
import { SwapfsError, withContext } from '../base/errors.js';
import type { Addon } from '../host/addon.js';
import { cStrings } from '../host/addon-calls/mount.js';
import { systemError } from '../host/children.js';
import { FILESYSTEM_TYPE } from '../host/mount-table.js';
import { runFusermount } from './fusermount.js';
import { flagBits } from './kernel-flags.js';
import type { MountPlan } from './mount-plan.js';

const FUSE_OPTIONS = ['default_permissions', 'allow_other'];

function mountDirectly(addon: Addon, mountPoint: string, { source, mountFlags }: MountPlan): number {
  const descriptor = openSync('/dev/fuse', constants.O_RDWR | constants.O_NONBLOCK);
  const options = [
    `fd=${descriptor}`,
    `rootmode=${constants.S_IFDIR.toString(8)}`,
    `user_id=${process.getuid?.()}`,
    `group_id=${process.getgid?.()}`,
    ...mountFlags.filter((flag) => FUSE_OPTIONS.includes(flag)),
  ];
  // As with fusermount, device nodes and set-id programs work only if the flags ask for them.
  const bits = flagBits(['nodev', 'nosuid', ...mountFlags]);
  const type = cStrings(FILESYSTEM_TYPE);
  const result = addon.mount(cStrings(source), cStrings(mountPoint), type, bits, cStrings(options.join(',')));
  if (result === 0) return descriptor;
  closeSync(descriptor);
  throw withContext(systemError(-result), `the kernel refused to mount ${mountPoint}`);
}

/** fusermount3 opens the device, mounts it, and passes the descriptor back over a socket. */
async function mountWithFusermount(addon: Addon, mountPoint: string, { mountFlags }: MountPlan): Promise<number> {
  const [ours, theirs] = addon.socketPair();
  try {
    await runFusermount(['-o', mountFlags.join(',')], mountPoint, theirs);
    const descriptor = addon.receiveDescriptor(ours);
    if (descriptor < 0) throw new SwapfsError('EIO', `fusermount passed no descriptor (errno ${-descriptor})`);
    return descriptor;
  } finally {
    closeSync(ours);
    closeSync(theirs);
  }
}

export async function mountDevice(addon: Addon, mountPoint: string, plan: MountPlan): Promise<number> {
  return addon.mayMount() ? mountDirectly(addon, mountPoint, plan) : mountWithFusermount(addon, mountPoint, plan);
}
