/** The life of one mount, in the process that serves it. */
import { rmdir, stat, writeFile } from 'node:fs/promises';
import { setFlagsFromString } from 'node:v8';
import createDebug from 'debug';
import { codeOf, reasonOf, SwapfsError, withContext } from '../base/errors.js';
import { Log } from '../base/log.js';
import { formatPages } from '../base/size.js';
import { ControlDirectory } from '../control/control-directory.js';
import type { Connection } from '../fuse/connection.js';
import { connectDirect } from '../fuse/direct/driver.js';
import { connectFuseNative } from '../fuse/fuse-native/driver.js';
import { addon } from '../host/addon.js';
import { FILESYSTEM_TYPE, type MountEntry, mountAt, mountTable } from '../host/mount-table.js';
import { addSwapFiles } from '../storage/open-storage.js';
import { Volume } from '../volume/volume.js';
import { defaultSwapPaths, defaultSwapSpec } from './default-swap.js';
import { detach } from './fusermount.js';
import { mountDevice } from './mount-device.js';
import type { MountPlan } from './mount-plan.js';

const debug = createDebug('swapfs:mount');

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
const READ_AHEAD_KIB = 1024;

export interface ServeOptions {
  readonly plan: MountPlan;
  readonly mountPoint: string;
  readonly logPath?: string;
  readonly notify: (message: string) => void;
  /** Called once the mount answers. */
  readonly onReady: () => void;
  /** Ends the mount when it resolves, as a signal does. */
  readonly stop?: Promise<unknown>;
}

async function addPlannedSwap(volume: Volume, plan: MountPlan, notify: ServeOptions['notify']): Promise<void> {
  const { vm, settings } = volume;
  if (plan.swap !== 'default') {
    await addSwapFiles(vm.space, plan.swap, volume.openRules(notify));
    const { capacityPages } = vm.reservations;
    if (capacityPages < (settings.ceilingPages ?? 0))
      notify(`swap and the pool make only ${formatPages(capacityPages)} of the size`);
    return;
  }
  for (const path of defaultSwapPaths(settings.mountPoint)) {
    try {
      return await addSwapFiles(vm.space, [defaultSwapSpec(path, plan.defaultSlots)], volume.openRules(notify));
    } catch (error) {
      if (codeOf(error) !== 'EBUSY') throw error;
    }
  }
  throw new SwapfsError('EBUSY', 'earlier mounts at this place are detached but still in use; close their files');
}

async function connect(volume: Volume, plan: MountPlan): Promise<Connection> {
  const control = new ControlDirectory(volume);
  if (plan.volume.driver === 'direct' && addon) {
    const descriptor = await mountDevice(addon, volume.settings.mountPoint, plan.mountFlags);
    return connectDirect(addon, descriptor, volume, control, plan);
  }
  return connectFuseNative(volume, control, plan);
}

/** The protocol can only lower the kernel's 128 KiB. Raising it takes root, and others do without. */
async function widenReadAhead({ deviceName }: MountEntry): Promise<void> {
  await writeFile(`/sys/class/bdi/${deviceName}/read_ahead_kb`, String(READ_AHEAD_KIB)).catch(() => undefined);
}

/**
 * Mounts and serves until the filesystem is unmounted or a signal comes, then releases the swap files.
 * The caller must then exit the process: libfuse's threads cannot be ended any other way.
 */
export async function serve({ plan, mountPoint, logPath, notify, onReady, stop }: ServeOptions): Promise<void> {
  // Requests leave only short-lived garbage. Left to grow, the young generation would take 48 MiB for no gain.
  setFlagsFromString('--semi-space-growth-factor=1');
  const log = new Log();
  process.on('uncaughtException', (error) => log.bug('the daemon', error));
  const signalled = new Promise((resolve) => {
    for (const signal of STOP_SIGNALS) process.on(signal, resolve);
  });

  const volume = new Volume({ ...plan.volume, mountPoint, logPath }, log);
  let connection: Connection | undefined;
  let entry: MountEntry | undefined;
  try {
    await addPlannedSwap(volume, plan, notify);
    connection = await connect(volume, plan);
    entry = mountAt(mountPoint);
    volume.swapfsDevices = () => mountTable().flatMap(({ type, device }) => (type === FILESYSTEM_TYPE ? [device] : []));
    await stat(mountPoint).catch((error: unknown) => {
      throw withContext(error, `the mount at ${mountPoint} does not answer`);
    });
    if (entry && plan.volume.driver === 'direct') await widenReadAhead(entry);
    debug('mounted %s with %o', mountPoint, plan);
    onReady();
    const unmounted = connection.gone.then(() => {
      entry = undefined;
    });
    await Promise.race([unmounted, signalled, ...(stop ? [stop] : [])]);
  } finally {
    // By device, since the mount may have moved with its parent, and what is at the old place may be someone else's.
    for (const { point, device } of mountTable().reverse()) {
      if (device !== entry?.device || mountAt(point)?.device !== device) continue;
      await detach(point, true).catch((error: unknown) => log.write(`unmounting failed: ${reasonOf(error)}`));
    }
    await connection?.close();
    await volume.close();
    if (plan.removeMountPoint) await rmdir(mountPoint).catch(() => undefined);
    debug('released %s', mountPoint);
  }
}
