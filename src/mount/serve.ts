/** The life of one mount, in the process that serves it. */
import { rmdir } from 'node:fs/promises';
import { setFlagsFromString } from 'node:v8';
import createDebug from 'debug';
import { codeOf, reasonOf, SwapfsError, withContext } from '../base/errors.js';
import { Log } from '../base/log.js';
import { formatPages } from '../base/size.js';
import { ControlDirectory } from '../control/control-directory.js';
import { statusOf } from '../control/status.js';
import type { Status } from '../control/status-types.js';
import type { Connection, ControlFactory } from '../fuse/connection.js';
import { connectDirect } from '../fuse/direct/driver.js';
import { addon } from '../host/addon.js';
import { cStrings } from '../host/addon-calls/mount.js';
import { loadModulesHiddenBy } from '../host/late-modules.js';
import { mountingAddon, statfsInChild } from '../host/mount-calls.js';
import { type MountEntry, mountAt, mountTable } from '../host/mount-table.js';
import { orNothing } from '../host/process-info.js';
import { inTime } from '../host/time-limit.js';
import { driverPort } from '../state/driver-port.js';
import { MountState } from '../state/mount-state.js';
import { addSwapFiles } from '../storage/open-storage.js';
import { defaultSwapPaths, defaultSwapSpec, slotsWithinFileSizeLimit } from './default-swap.js';
import { detach } from './detach.js';
import { mountDevice } from './mount-device.js';
import type { MountPlan } from './mount-plan.js';
import { widenReadAhead } from './read-ahead-size.js';

const debug = createDebug('swapfs:mount');

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

export interface ServeOptions {
  readonly plan: MountPlan;
  readonly mountPoint: string;
  readonly logPath?: string;
  readonly notify: (message: string) => void;
  /** Called once the mount answers. */
  readonly onReady: () => void;
  /** Ends the mount when it resolves. */
  readonly stop: Promise<unknown>;
  /** Called after `stop`, unless the mount had ended by then. */
  readonly onStop?: (lastStatus: Status) => void;
}

/** Resolves on a signal that asks a mount to end. */
export function stopSignal(): Promise<unknown> {
  return new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, resolve);
  });
}

async function addDefaultSwap(state: MountState, plan: MountPlan, notify: ServeOptions['notify']): Promise<void> {
  if (slotsWithinFileSizeLimit() === 0)
    return notify('"ulimit -f" allows no swap file, so the mount has only its pool');
  for (const path of defaultSwapPaths(state.settings.mountPoint)) {
    try {
      return await addSwapFiles(state.vm.space, [defaultSwapSpec(path, plan.defaultSlots)], state.openRules(notify));
    } catch (error) {
      if (codeOf(error) !== 'EBUSY') throw error;
    }
  }
  throw new SwapfsError('EBUSY', 'earlier mounts at this place are detached but still in use; close their files');
}

async function addPlannedSwap(state: MountState, plan: MountPlan, notify: ServeOptions['notify']): Promise<void> {
  if (plan.swap === 'default') await addDefaultSwap(state, plan, notify);
  else await addSwapFiles(state.vm.space, plan.swap, state.openRules(notify));
  const { capacityPages } = state.vm.reservations;
  if (capacityPages < (plan.settings.ceilingPages ?? 0))
    notify(`swap and the pool make only ${formatPages(capacityPages)} of the size`);
}

async function connect(state: MountState, plan: MountPlan): Promise<Connection> {
  const port = driverPort(state);
  const makeControl: ControlFactory = (invalidate) => new ControlDirectory(state, invalidate);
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

/** The direct driver ends its connection first. libfuse cannot, and must go on answering during the unmount. */
async function disconnect(state: MountState, connection: Connection, device: bigint | undefined): Promise<void> {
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

/**
 * Mounts and serves until the filesystem is unmounted or `stop` resolves, then releases the swap files.
 * The caller must then exit the process: libfuse's threads cannot be ended any other way.
 */
export async function serve({ plan, mountPoint, logPath, notify, onReady, stop, onStop }: ServeOptions): Promise<void> {
  const log = new Log();
  process.on('uncaughtException', (error) => log.bug('the daemon', error));

  const defaultPaths = plan.growsDefaultSwap ? orNothing(() => defaultSwapPaths(mountPoint)) : undefined;
  const state = new MountState({ ...plan.settings, mountPoint, logPath, defaultSwapPaths: defaultPaths }, log, notify);
  let connection: Connection | undefined;
  let entry: MountEntry | undefined;
  try {
    // A directory that was made for this mount alone hides nothing.
    if (!plan.removeMountPoint) await loadModulesHiddenBy(mountPoint);
    await addPlannedSwap(state, plan, notify);
    connection = await connect(state, plan);
    entry = mountAt(mountPoint);
    await statfsInChild(mountPoint).catch((error: unknown) => {
      throw withContext(error, `the mount at ${mountPoint} does not answer`);
    });
    if (entry && plan.settings.driver === 'direct') await widenReadAhead(entry);
    debug('mounted %s with %o', mountPoint, plan);
    onReady();
    // Requests leave only short-lived garbage. Left to grow, the young generation would take 48 MiB for no gain.
    // It is set this late because Node's own modules load without their compiled code once a flag has changed.
    setFlagsFromString('--semi-space-growth-factor=1');
    const unmounted = connection.gone.then(() => {
      entry = undefined;
    });
    await Promise.race([unmounted, stop]);
    if (entry) onStop?.(statusOf(state));
  } finally {
    if (connection) await disconnect(state, connection, entry?.device);
    await state.close();
    if (plan.removeMountPoint) await rmdir(mountPoint).catch(() => undefined);
    debug('released %s', mountPoint);
  }
}
