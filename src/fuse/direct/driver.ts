import type { Addon } from '../../host/addon.js';
import type { DriverPort } from '../../state/driver-port.js';
import type { Connection, ControlFactory, KernelOptions } from '../connection.js';
import { DeviceChannel } from './device-channel.js';
import { DeviceLoop } from './device-loop.js';
import { attributeHandlers } from './handlers/attributes.js';
import { copyHandlers } from './handlers/copy.js';
import { dataHandlers } from './handlers/data.js';
import { extendedAttributeHandlers } from './handlers/extended-attributes.js';
import { handshakeHandlers } from './handlers/handshake.js';
import { nameHandlers } from './handlers/names.js';
import { openHandlers } from './handlers/open.js';
import { KernelCache } from './kernel-cache.js';
import { Session } from './session.js';
import type { Channel } from './wire/channel.js';
import { MIN_WRITEBACK_CAPACITY_BYTES } from './writeback-space-guard.js';

export function createSession(
  port: DriverPort,
  makeControl: ControlFactory,
  channel: Channel,
  options: Omit<KernelOptions, 'mountFlags'>,
  wakeLoop: () => void,
): Session {
  const hasWritebackCache =
    options.writebackCache && !options.backsBlockDevice && port.capacityBytes() >= MIN_WRITEBACK_CAPACITY_BYTES;
  const kernelCache = new KernelCache(port, channel, hasWritebackCache);
  const control = makeControl(async (ino) => kernelCache.dropAtNextOpen(ino));
  const session = new Session(port, control, kernelCache, channel, wakeLoop, options.backsBlockDevice ?? false);
  for (const handlers of [
    handshakeHandlers,
    nameHandlers,
    attributeHandlers,
    extendedAttributeHandlers,
    openHandlers,
    dataHandlers,
    copyHandlers,
  ])
    session.register(handlers(session));
  return session;
}

/** Serves the kernel's protocol straight from a mounted, non-blocking descriptor of `/dev/fuse`. */
export function connectDirect(
  addon: Addon,
  descriptor: number,
  port: DriverPort,
  makeControl: ControlFactory,
  options: KernelOptions,
): Connection {
  const channel = new DeviceChannel(addon, descriptor, port.log.write);
  let loop: DeviceLoop;
  const session = createSession(port, makeControl, channel, options, () => loop.planSlice());
  const gone = new Promise<void>((resolve) => {
    loop = new DeviceLoop(addon, descriptor, session, resolve);
  });
  return {
    gone,
    async close() {
      loop.stop();
      session.isClosed = true;
      channel.close();
    },
  };
}
