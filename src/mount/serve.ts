/** The life of one mount, in the process that serves it. */
import { existsSync, realpathSync } from 'node:fs';
import { rmdir } from 'node:fs/promises';
import { setFlagsFromString } from 'node:v8';
import createDebug from 'debug';
import { codeOf, SwapfsError } from '../base/errors.js';
import { Log } from '../base/log.js';
import { formatBytes, formatPages } from '../base/size.js';
import { PAGE_SIZE } from '../base/units.js';
import { ControlDirectory } from '../control/control-directory.js';
import { statusOf } from '../control/status.js';
import type { Status } from '../control/status-types.js';
import { Ext4Mount } from '../ext4/ext4-mount.js';
import { MIN_WRITEBACK_CAPACITY_BYTES } from '../fuse/direct/writeback-space-guard.js';
import { loadModulesHiddenBy } from '../host/late-modules.js';
import { lowerOwnOomScore } from '../host/oom-score.js';
import { orNothing } from '../host/process-info.js';
import { isWithin } from '../host/real-path.js';
import { MountState } from '../state/mount-state.js';
import { addSwapFiles } from '../storage/open-storage.js';
import { defaultSwapPaths, defaultSwapSpec, releaseUnusedSwapFiles, slotsWithinFileSizeLimit } from './default-swap.js';
import type { MountPlan } from './mount-plan.js';
import { NativeMount } from './native-mount.js';
import { whenOnlyStaleCopiesRemain } from './stale-copies.js';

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
      // The mount may cover this file, which is then used through its descriptor alone.
      const rules = { ...state.openRules(notify), mount: undefined };
      return await addSwapFiles(state.vm.space, [defaultSwapSpec(path, plan.defaultSlots)], rules);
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
  if (plan.writebackCache && capacityPages * PAGE_SIZE < MIN_WRITEBACK_CAPACITY_BYTES) {
    const least = formatBytes(MIN_WRITEBACK_CAPACITY_BYTES);
    notify(`the write-back cache needs a mount of at least ${least} on this machine, so it is off`);
  }
}

/**
 * Mounts and serves until the filesystem is unmounted or `stop` resolves, then releases the swap files.
 * The caller must then exit the process: libfuse's threads cannot be ended any other way.
 */
export async function serve({ plan, mountPoint, logPath, notify, onReady, stop, onStop }: ServeOptions): Promise<void> {
  const log = new Log();
  lowerOwnOomScore();
  process.on('uncaughtException', (error) => log.bug('the daemon', error));

  const mount = plan.ext4 ? await Ext4Mount.prepare(plan.ext4) : new NativeMount(plan);
  const defaultPaths = plan.growsDefaultSwap ? orNothing(() => defaultSwapPaths(mountPoint)) : undefined;
  // A log that the mount covers can still be read through the daemon.
  const shownLog = logPath && isWithin(realpathSync(logPath), mountPoint) ? `/proc/${process.pid}/fd/2` : logPath;
  const settings = { ...plan.settings, mountPoint, logPath: shownLog, defaultSwapPaths: defaultPaths };
  const state = new MountState(settings, log, notify);
  try {
    // A directory that was made for this mount alone hides nothing.
    if (!plan.removeMountPoint) await loadModulesHiddenBy(mountPoint);
    await addPlannedSwap(state, plan, notify);
    if (!plan.removeMountPoint) await releaseUnusedSwapFiles((defaultPaths ?? []).filter((path) => existsSync(path)));
    const { gone } = await mount.start(state, (invalidate) => new ControlDirectory(state, invalidate));
    debug('mounted %s with %o', mountPoint, plan);
    const abandoned = whenOnlyStaleCopiesRemain(mountPoint);
    onReady();
    // Requests leave only short-lived garbage. Left to grow, the young generation would take 48 MiB for no gain.
    // It is set this late because Node's own modules load without their compiled code once a flag has changed.
    setFlagsFromString('--semi-space-growth-factor=1');
    if (await Promise.race([gone.then(() => false), stop.then(() => true), abandoned.then(() => true)])) {
      await state.upper?.refresh();
      onStop?.(statusOf(state));
    }
  } finally {
    await mount.end();
    await state.close();
    if (plan.removeMountPoint) await rmdir(mountPoint).catch(() => undefined);
    debug('released %s', mountPoint);
  }
}
