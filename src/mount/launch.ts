import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { codeOf, reasonOf, SwapfsError } from '../base/errors.js';
import type { Status } from '../control/status-types.js';
import { hasSysResource, startAsIoFlusher } from '../ext4/memory-safety.js';
import { requireExt4Support } from '../ext4/requirements.js';
import { addon } from '../host/addon.js';
import { mountingAddon } from '../host/mount-calls.js';
import { inTime, timeLimitMs } from '../host/time-limit.js';
import { type DaemonProcess, dismissSpareDaemon, hold, startDaemon } from './daemon-process.js';
import type { DaemonMessage, DaemonOrder } from './daemon-protocol.js';
import { findFusermount, requireFuseDevice } from './fusermount.js';
import { createLog, removeIfEmpty } from './log-file.js';
import type { MountPlan } from './mount-plan.js';
import { prepareMountPoint } from './mount-point.js';
import { reach } from './probe.js';

type Notify = (message: string) => void;

export interface Daemon extends DaemonProcess {
  readonly mountPoint: string;
}

/** Checks the machine, prepares the mount point and calls `mount`. If that fails, new directories are removed again. */
export async function withMountPoint<Result>(
  directory: string,
  plan: MountPlan,
  notify: Notify,
  mount: (mountPoint: string) => Promise<Result>,
): Promise<Result> {
  if (plan.ext4) await requireExt4Support();
  requireFuseDevice();
  // This throws if SWAPFS_TIMEOUT is invalid, before anything has changed.
  timeLimitMs();
  if (!mountingAddon()) await findFusermount();
  for (const { path } of plan.swap === 'default' ? [] : plan.swap) {
    // Only a stuck mount on the way is reported here. The daemon reports every other problem with the path.
    await reach(path).catch((error: unknown) => codeOf(error) === 'ETIMEDOUT' && Promise.reject(error));
  }
  const mountPoint = await prepareMountPoint(directory, !plan.mountFlags.includes('allow_other'), notify);
  try {
    return await mount(mountPoint.path);
  } catch (error) {
    await mountPoint.undo();
    throw error;
  }
}

function makeLog(mountPoint: string, plan: MountPlan, notify: Notify): string | undefined {
  try {
    return createLog(mountPoint);
  } catch (error) {
    if (plan.swap === 'default') throw error;
    notify(`the daemon's errors will not be logged: ${reasonOf(error)}`);
    return undefined;
  }
}

function startDaemonFor(plan: MountPlan, mountPoint: string, logPath: string | undefined): DaemonProcess {
  if (!(plan.ext4 && addon && hasSysResource(addon))) return startDaemon(mountPoint, logPath);
  // A daemon that is running already has threads that would not inherit the flag.
  dismissSpareDaemon();
  return startAsIoFlusher(addon, () => startDaemon(mountPoint, logPath));
}

async function start(mountPoint: string, plan: MountPlan, endsWithLauncher: boolean, notify: Notify): Promise<Daemon> {
  const logPath = makeLog(mountPoint, plan, notify);
  const { process: child, ended } = startDaemonFor(plan, mountPoint, logPath);
  const order: DaemonOrder = { plan, mountPoint, logPath, endsWithLauncher };
  child.send?.(order, () => undefined);

  let failure = { code: 'EIO', message: 'the daemon ended before the mount was up' };
  const isReady = await new Promise<boolean>((resolve) => {
    child.on('message', (message: DaemonMessage) => {
      if ('notice' in message) notify(message.notice);
      else if ('error' in message) failure = message.error;
      else if ('ready' in message) resolve(true);
    });
    void ended.then(() => resolve(false));
  });
  if (isReady) return { mountPoint, process: child, ended };

  // libfuse and Node itself explain their failures only on standard error.
  let said = '';
  try {
    if (logPath) said = readFileSync(logPath, 'utf8').trim().split('\n', 1)[0];
  } catch {
    // The daemon removes a log that is empty.
  }
  removeIfEmpty(logPath);
  throw new SwapfsError(failure.code, said ? `${failure.message} (${said})` : failure.message);
}

/**
 * Starts a daemon and returns once its mount answers. The daemon never keeps this process from exiting. With
 * `endsWithLauncher`, it unmounts when this process exits.
 */
export function launch(directory: string, plan: MountPlan, endsWithLauncher: boolean, notify: Notify): Promise<Daemon> {
  return withMountPoint(directory, plan, notify, async (mountPoint) => {
    const daemon = await start(mountPoint, plan, endsWithLauncher, notify);
    hold(daemon, false);
    return daemon;
  });
}

/** Kills a daemon that does not answer. What it leaves is a dead mount. */
export async function killDaemon({ mountPoint, process: child, ended }: Daemon): Promise<void> {
  child.kill('SIGKILL');
  await inTime(mountPoint, ended).catch(() => undefined);
}

/**
 * Ends a mount, even a busy one, and waits until its swap files are released. Returns its last status, or nothing if
 * it had ended before. A daemon that stays silent for the time limit is killed, and the call rejects.
 */
export async function stopDaemon(daemon: Daemon): Promise<Status | undefined> {
  const { mountPoint, process: child, ended } = daemon;
  let lastStatus: Status | undefined;
  child.on('message', (message: DaemonMessage) => {
    if ('lastStatus' in message) lastStatus = message.lastStatus;
  });
  // It may have been stopped along with the rest of a job.
  child.kill('SIGCONT');
  child.send('stop', () => undefined);
  try {
    const hasEnded = ended.then(() => true);
    while ((await inTime(mountPoint, Promise.race([hasEnded, once(child, 'message')]))) !== true);
  } catch (error) {
    await killDaemon(daemon);
    throw error;
  }
  return lastStatus;
}
