/** Connects a mount of the native kind to the kernel, and disconnects it. */
import { reasonOf, withContext } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Connection, ControlFactory } from '../fuse/connection.js';
import { connectDirect } from '../fuse/direct/driver.js';
import { addon } from '../host/addon.js';
import { cStrings } from '../host/addon-calls/mount.js';
import { mountingAddon, statfsInChild } from '../host/mount-calls.js';
import { mountAt, mountTable } from '../host/mount-table.js';
import { inTime } from '../host/time-limit.js';
import { driverPort } from '../state/driver-port.js';
import type { MountState } from '../state/mount-state.js';
import { detach } from './detach.js';
import { mountDevice } from './mount-device.js';
import type { MountPlan } from './mount-plan.js';
import { widenReadAhead } from './read-ahead-size.js';

async function connect(state: MountState, makeControl: ControlFactory, plan: MountPlan): Promise<Connection> {
  const port = driverPort(state);
  if (plan.settings.driver === 'direct' && addon) {
    const descriptor = await mountDevice(addon, state.settings.mountPoint, plan);
    return connectDirect(addon, descriptor, port, makeControl, plan);
  }
  const { connectFuseNative } = await import('../fuse/fuse-native/driver.js');
  return connectFuseNative(port, makeControl, plan);
}

/** Finds the mount by its device: it may have moved with its parent, and what is at the old place may be another's. */
async function detachEverywhere(device: bigint | undefined, isDisconnected: boolean, log: Log): Promise<void> {
  // Once the connection has ended, an unmount cannot wait for this thread, and so needs no child process.
  const calls = isDisconnected ? mountingAddon() : undefined;
  for (const entry of mountTable().reverse()) {
    if (entry.device !== device || mountAt(entry.point)?.device !== device) continue;
    if (calls?.detach(cStrings(entry.point)) === 0) continue;
    await detach(entry.point, true).catch((error: unknown) => log.write(`unmounting failed: ${reasonOf(error)}`));
  }
}

export class NativeMount {
  private connected: { readonly state: MountState; readonly connection: Connection } | undefined;
  /** Forgotten at the unmount, after which the kernel may give the number to another mount. */
  private device: bigint | undefined;

  constructor(private readonly plan: MountPlan) {}

  /** Returns a promise of the unmount. `end` must follow, even if this fails. */
  async start(state: MountState, makeControl: ControlFactory): Promise<{ gone: Promise<void> }> {
    const { mountPoint, driver } = state.settings;
    const connection = await connect(state, makeControl, this.plan);
    this.connected = { state, connection };
    const entry = mountAt(mountPoint);
    this.device = entry?.device;
    await statfsInChild(mountPoint).catch((error: unknown) => {
      throw withContext(error, `the mount at ${mountPoint} does not answer`);
    });
    if (entry && driver === 'direct') await widenReadAhead(entry);
    const gone = connection.gone.then(() => {
      this.device = undefined;
    });
    return { gone };
  }

  /** The direct driver ends its connection first. libfuse cannot, and must go on answering during the unmount. */
  async end(): Promise<void> {
    if (!this.connected) return;
    const { device } = this;
    const { connection, state } = this.connected;
    const { log, settings } = state;
    if (settings.driver !== 'direct') {
      await detachEverywhere(device, false, log);
      return connection.close();
    }
    const isClosed = await inTime(settings.mountPoint, connection.close()).then(
      () => true,
      (error: unknown) => log.write(`closing the connection failed: ${reasonOf(error)}`),
    );
    await detachEverywhere(device, isClosed === true, log);
  }
}
