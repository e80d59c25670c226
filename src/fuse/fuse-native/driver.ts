import { fuseDescriptorsOf, targetOf } from '../../host/process-info.js';
import type { DriverPort } from '../../state/driver-port.js';
import type { Connection, ControlFactory, KernelOptions } from '../connection.js';
import { Binding } from './binding.js';
import { registerOperations } from './operations.js';

const WATCH_MS = 100;

export const LIBFUSE_OPTIONS: readonly string[] = [
  // Without it, writes arrive 4 KiB at a time.
  'big_writes',
  'use_ino',
  // libfuse gives each name of a file its own kernel inode, so cached attributes would go stale across hard links.
  'attr_timeout=0',
  'entry_timeout=86400',
  'nonempty',
];

function isFuseDevice(descriptor: number): boolean {
  return targetOf('self', descriptor) === '/dev/fuse';
}

/** Mounts through libfuse 2.9, which fuse-native ships prebuilt. */
export async function connectFuseNative(
  port: DriverPort,
  makeControl: ControlFactory,
  options: KernelOptions,
): Promise<Connection> {
  const binding = new Binding();
  // The binding has no way to invalidate.
  const control = makeControl(async () => {});
  registerOperations(binding, port, control);
  binding.mount(port.mountPoint, [...options.mountFlags, ...LIBFUSE_OPTIONS]);

  // The binding does not report an unmount. libfuse does close the device then, and after a lazy unmount only once
  // the last file is closed, which the mount table would not show.
  const devices = fuseDescriptorsOf('self');
  let timer: NodeJS.Timeout;
  const gone = new Promise<void>((resolve) => {
    timer = setInterval(() => (devices.length > 0 && devices.every(isFuseDevice)) || resolve(), WATCH_MS);
  });
  return {
    gone,
    async close() {
      clearInterval(timer);
      binding.refuseRequests();
    },
  };
}
