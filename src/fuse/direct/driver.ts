import { closeSync, write } from 'node:fs';
import { constants } from 'node:os';
import type { ControlDirectory } from '../../control/control-directory.js';
import { Field } from '../../fs/inode-table.js';
import type { Addon } from '../../host/addon.js';
import type { Volume } from '../../volume/volume.js';
import type { Connection, KernelOptions } from '../connection.js';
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

/** Serves the kernel's protocol straight from a mounted, non-blocking descriptor of `/dev/fuse`. */
export function connectDirect(
  addon: Addon,
  descriptor: number,
  volume: Volume,
  control: ControlDirectory,
  options: KernelOptions,
): Connection {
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
