import { closeSync, write } from 'node:fs';
import { constants } from 'node:os';
import type { ControlDirectory } from '../../control/control-directory.js';
import type { Volume } from '../../control/volume.js';
import { Field } from '../../fs/inode-table.js';
import type { Addon } from '../../swap/addon.js';
import { SwapfsError } from '../../swap/errors.js';
import type { Connection, KernelOptions } from '../connection.js';
import { runFusermount } from '../fusermount.js';
import { attributeHandlers } from './attribute-handlers.js';
import { DeviceLoop } from './device-loop.js';
import { fileHandlers } from './file-handlers.js';
import { handshakeHandlers } from './handshake.js';
import { nameHandlers } from './name-handlers.js';
import { openHandlers } from './open-handlers.js';
import type { Channel } from './reply.js';
import { Session } from './session.js';

const { ENODEV, ENOENT } = constants.errno;

export function createSession(
  volume: Volume,
  control: ControlDirectory,
  channel: Channel,
  writebackCache: boolean,
): Session {
  const session = new Session(volume, control, channel);
  session.register(handshakeHandlers(session, writebackCache));
  session.register(nameHandlers(session));
  session.register(attributeHandlers(session));
  session.register(openHandlers(session));
  session.register(fileHandlers(session));
  return session;
}

/** fusermount3 opens the device, mounts it, and passes the descriptor back over a socket. */
async function mountDevice(addon: Addon, mountPoint: string, options: readonly string[]): Promise<number> {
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

class DeviceChannel implements Channel {
  private isOpen = true;

  constructor(
    private readonly addon: Addon,
    private readonly descriptor: number,
    private readonly log: (message: string) => void,
  ) {}

  send(message: Buffer, byteCount: number): void {
    const errno = this.isOpen ? -this.addon.send(this.descriptor, message, byteCount) : 0;
    // These two say that nobody waits for the answer any more.
    if (errno > 0 && errno !== ENOENT && errno !== ENODEV) this.log(`an answer was refused with errno ${errno}`);
  }

  sendOffThread(message: Buffer): Promise<void> {
    return new Promise((resolve) => (this.isOpen ? write(this.descriptor, message, () => resolve()) : resolve()));
  }

  close(): void {
    this.isOpen = false;
    closeSync(this.descriptor);
  }
}

/** Mounts, and serves the kernel's protocol straight from `/dev/fuse`. */
export async function connectDirect(
  addon: Addon,
  volume: Volume,
  control: ControlDirectory,
  options: KernelOptions,
): Promise<Connection> {
  const descriptor = await mountDevice(addon, volume.settings.mountPoint, options.mountFlags);
  const channel = new DeviceChannel(addon, descriptor, volume.log.write);
  const session = createSession(volume, control, channel, options.writebackCache);
  volume.invalidateKernelCache = async (ino) => {
    if (volume.fs.inodes.table.getWide(ino, Field.references) > 0) await session.kernelCache.forgetPages(ino);
  };
  let loop: DeviceLoop;
  const gone = new Promise<void>((resolve) => {
    loop = new DeviceLoop(addon, descriptor, session, resolve);
  });
  return {
    gone,
    async close() {
      volume.invalidateKernelCache = undefined;
      await session.kernelCache.finish();
      loop.stop();
      channel.close();
    },
  };
}
