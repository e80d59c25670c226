/** Spawns a daemon, which then waits for its `DaemonOrder`. Little is imported, so that `run` can do this first. */
import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { noDebuggerFlag } from '../host/debugger.js';
import { heapFlags, withoutNodeSettings } from '../host/node-environment.js';
import { orNothing } from '../host/process-info.js';
import { userDirectory } from './user-directory.js';

/** Cold reads of swap files wait in Node's thread pool, which has 4 threads unless told otherwise. */
const THREADS = '16';

export interface DaemonProcess {
  readonly process: ChildProcess;
  /** Resolves when the daemon has ended, and so has released its swap files. */
  readonly ended: Promise<void>;
}

let spare: { daemon: DaemonProcess; logPath: string } | undefined;

/** Sets whether the daemon keeps this process's event loop alive. */
export function hold({ process: child }: DaemonProcess, isHeld: boolean): void {
  for (const handle of [child, child.channel]) handle?.[isHeld ? 'ref' : 'unref']();
}

/** The bundle loads faster. But code that is preloaded to trace or patch our modules can reach only separate ones. */
function daemonScript(): string {
  const hasPreload = /--(import|loader|experimental-loader)\b/.test(process.env.SWAPFS_NODE_OPTIONS ?? '');
  return fileURLToPath(new URL(hasPreload ? 'daemon.js' : 'daemon.cjs', import.meta.url));
}

function spawnDaemon(args: readonly string[], logPath: string | undefined): DaemonProcess {
  const log = logPath === undefined ? undefined : openSync(logPath, 'a', 0o600);
  // The plan's limits follow this process's heap, so the daemon needs one as large.
  const child = spawn(process.execPath, [noDebuggerFlag(), ...heapFlags(), daemonScript(), ...args], {
    cwd: '/',
    // Its own session, so that Ctrl-C and a closing terminal reach only the launcher.
    detached: true,
    stdio: ['ignore', 'ignore', log ?? 'ignore', 'ipc'],
    env: { ...withoutNodeSettings(), UV_THREADPOOL_SIZE: THREADS, NODE_OPTIONS: process.env.SWAPFS_NODE_OPTIONS },
  });
  if (log !== undefined) closeSync(log);
  const ended = new Promise<void>((resolve) => child.on('close', () => resolve()).on('error', () => resolve()));
  return { process: child, ended };
}

/**
 * Starts a daemon before its mount is planned, so that it loads while the command line is still being read.
 * A failure is ignored, since `startDaemon` then tries again and reports it.
 */
export function startSpareDaemon(): void {
  spare = orNothing(() => {
    const logPath = join(userDirectory(), `starting.${process.pid}.${Date.now()}.log`);
    return { daemon: spawnDaemon(['run', logPath], logPath), logPath };
  });
  if (spare) hold(spare.daemon, false);
  process.on('exit', dismissSpareDaemon);
}

export function dismissSpareDaemon(): void {
  spare?.daemon.process.kill('SIGKILL');
  if (spare) rmSync(spare.logPath, { force: true });
  spare = undefined;
}

/** This process's end of the channel to the spare daemon. */
export function spareDescriptor(): number | undefined {
  return (spare?.daemon.process.channel as { fd?: number } | undefined)?.fd;
}

/** Uses the spare daemon if there is one. The daemon keeps this process alive, and logs to a new file at `logPath`. */
export function startDaemon(mountPoint: string, logPath: string | undefined): DaemonProcess {
  if (!spare || logPath === undefined) return spawnDaemon([mountPoint], logPath);
  const { daemon } = spare;
  renameSync(spare.logPath, logPath);
  spare = undefined;
  hold(daemon, true);
  return daemon;
}
