import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { codeOf, reasonOf, SwapfsError } from '../base/errors.js';
import type { Status } from '../control/status-types.js';
import { noDebuggerFlag } from '../host/debugger.js';
import { mountingAddon } from '../host/mount-calls.js';
import { inTime, timeLimitMs } from '../host/time-limit.js';
import type { DaemonMessage, DaemonOrder } from './daemon-protocol.js';
import { findFusermount, requireFuseDevice } from './fusermount.js';
import { createLog, removeIfEmpty } from './log-file.js';
import type { MountPlan } from './mount-plan.js';
import { prepareMountPoint } from './mount-point.js';
import { reach } from './probe.js';

const DAEMON = fileURLToPath(new URL('daemon.js', import.meta.url));
/** Cold reads of swap files wait in Node's thread pool, which has 4 threads unless told otherwise. */
const THREADS = '16';

type Notify = (message: string) => void;

export interface Daemon {
  readonly mountPoint: string;
  readonly process: ChildProcess;
  /** Resolves when the daemon has ended, and so has released its swap files. */
  readonly ended: Promise<void>;
}

/** Checks the machine, prepares the mount point, and takes that back if `mount` then fails. */
export async function withMountPoint<Result>(
  directory: string,
  plan: MountPlan,
  notify: Notify,
  mount: (mountPoint: string) => Promise<Result>,
): Promise<Result> {
  requireFuseDevice();
  // A bad limit is refused before anything has changed.
  timeLimitMs();
  if (!mountingAddon()) await findFusermount();
  for (const { path } of plan.swap === 'default' ? [] : plan.swap) {
    // The daemon explains every other fault of the path.
    await reach(path).catch((error: unknown) => codeOf(error) === 'ETIMEDOUT' && Promise.reject(error));
  }
  const mountPoint = await prepareMountPoint(directory, notify);
  try {
    return await mount(mountPoint.path);
  } catch (error) {
    await mountPoint.undo();
    throw error;
  }
}

function openLog(
  mountPoint: string,
  plan: MountPlan,
  notify: Notify,
): { path: string; descriptor: number } | undefined {
  try {
    return createLog(mountPoint);
  } catch (error) {
    if (plan.swap === 'default') throw error;
    notify(`the daemon's errors will not be logged: ${reasonOf(error)}`);
    return undefined;
  }
}

async function start(mountPoint: string, plan: MountPlan, endsWithLauncher: boolean, notify: Notify): Promise<Daemon> {
  const log = openLog(mountPoint, plan, notify);
  // The plan's limits follow this process's heap, so the daemon needs one as large.
  const heapFlags = process.execArgv.filter((flag) => /^--max[-_]old[-_]space[-_]size=/.test(flag));
  const child = spawn(process.execPath, [noDebuggerFlag(), ...heapFlags, DAEMON, mountPoint], {
    cwd: '/',
    // Its own session, so that Ctrl-C and a closing terminal reach only the launcher.
    detached: true,
    stdio: ['ignore', 'ignore', log?.descriptor ?? 'ignore', 'ipc'],
    // Node would spend most of its start parsing extra certificates, and the daemon makes no connections.
    env: { UV_THREADPOOL_SIZE: THREADS, ...process.env, NODE_EXTRA_CA_CERTS: undefined },
  });
  if (log) closeSync(log.descriptor);
  const ended = new Promise<void>((resolve) => child.on('close', () => resolve()).on('error', () => resolve()));
  const order: DaemonOrder = { plan, mountPoint, logPath: log?.path, endsWithLauncher };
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
    if (log) said = readFileSync(log.path, 'utf8').trim().split('\n', 1)[0];
  } catch {
    // The daemon removes a log that is empty.
  }
  removeIfEmpty(log?.path);
  throw new SwapfsError(failure.code, said ? `${failure.message} (${said})` : failure.message);
}

/**
 * Starts a daemon and returns once its mount answers. The daemon keeps this process alive neither way; with
 * `endsWithLauncher` it unmounts when this process ends.
 */
export function launch(directory: string, plan: MountPlan, endsWithLauncher: boolean, notify: Notify): Promise<Daemon> {
  return withMountPoint(directory, plan, notify, async (mountPoint) => {
    const daemon = await start(mountPoint, plan, endsWithLauncher, notify);
    daemon.process.channel?.unref();
    daemon.process.unref();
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
