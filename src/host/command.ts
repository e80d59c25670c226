/** Starts the command of a `run`. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:os';
import { reasonOf, SwapfsError } from '../base/errors.js';
import { type Addon, addon, addonProblem } from './addon.js';
import { type CommandArguments, cStrings } from './addon-calls/mount.js';
import { endOf, systemError } from './children.js';
import { startWithHighOomScore } from './oom-score.js';
import { hasSysAdmin } from './process-info.js';
import { userNamespaceId } from './user-namespace.js';

const STEPS = ['exec', 'namespace', 'bind'] as const;
const HOUR_MS = 3_600_000;

/** The bind mounts in the command's own mount namespace. */
export interface PrivateView {
  /** A target must come after any target that is its ancestor. */
  readonly binds: readonly { readonly source: string; readonly target: string }[];
  /** A working directory to enter after the binds. */
  readonly directory?: string;
}

export interface Command {
  readonly words: readonly string[];
  readonly env: NodeJS.ProcessEnv;
  /** The descriptors that it inherits, the standard streams included. */
  readonly descriptors: readonly number[];
  readonly view?: PrivateView;
}

export interface RunningCommand {
  kill(signal: NodeJS.Signals): void;
  /** Its exit status, or minus the signal that ended it. */
  readonly ended: Promise<number>;
}

function encode({ words, env, descriptors, view }: Command): CommandArguments {
  return [
    cStrings(...words),
    cStrings(...Object.entries(env).flatMap(([name, value]) => (value === undefined ? [] : [`${name}=${value}`]))),
    new Uint8Array(Int32Array.from(descriptors).buffer),
    cStrings(...(view?.binds.flatMap(({ source, target }) => [source, target]) ?? [])),
    cStrings(view?.directory ?? ''),
  ];
}

function decodeFailure(result: number): Error {
  const error = systemError(-result & 0xffff);
  const step = STEPS[-result >> 16];
  if (step === 'exec') return error;
  const code = error.code ?? 'EIO';
  if (step === 'bind') return new SwapfsError(code, `--at: cannot bind the scratch directory: ${reasonOf(error)}`);
  // The kernel says ENOSPC when the limit on namespaces is 0.
  const reason = code === 'ENOSPC' ? 'the limit on namespaces is reached' : reasonOf(error);
  return new SwapfsError(
    'EPERM',
    process.geteuid?.() === 0
      ? `cannot make a mount namespace: ${reason}; root needs CAP_SYS_ADMIN for it`
      : `--at needs a user namespace, and user namespaces are closed here (${reason}); see the sysctls ` +
          'user.max_user_namespaces, kernel.unprivileged_userns_clone and kernel.apparmor_restrict_unprivileged_userns',
  );
}

function startWithAddon(calls: Addon, command: Command): RunningCommand {
  calls.divertSignals(0);
  const { pid } = startWithHighOomScore(() => {
    const result = calls.startCommand(...encode(command));
    if (result < 0) throw decodeFailure(result);
    return { pid: result };
  });
  calls.divertSignals(pid);
  const keepAlive = setInterval(() => undefined, HOUR_MS);
  let hasEnded = false;
  const ended = endOf(calls, pid, HOUR_MS).finally(() => {
    hasEnded = true;
    calls.divertSignals(0);
    clearInterval(keepAlive);
  });
  const kill = (signal: NodeJS.Signals): void => {
    try {
      if (!hasEnded) process.kill(pid, signal);
    } catch {
      // The command has become another user's.
    }
  };
  return { kill, ended };
}

async function startWithNode({ words: [program, ...args], env, descriptors }: Command): Promise<RunningCommand> {
  const length = Math.max(...descriptors) + 1;
  const stdio = Array.from({ length }, (_, descriptor) => (descriptors.includes(descriptor) ? descriptor : 'ignore'));
  const child = startWithHighOomScore(() => spawn(program, args, { stdio, env }));
  const ended = new Promise<number>((resolve) => {
    child.on('exit', (status, signal) => resolve(signal ? -constants.signals[signal] : (status ?? 1)));
  });
  await once(child, 'spawn');
  child.on('error', () => undefined);
  return { kill: (signal) => child.kill(signal), ended };
}

export function requirePrivateViews(): void {
  if (!addon) throw new SwapfsError('ENOSYS', `--at needs the addon, but ${addonProblem}; see "swapfs doctor"`);
}

/** Rejects with a system error if the program cannot be run, and with a `SwapfsError` if its mounts cannot be made. */
export async function startCommand(command: Command): Promise<RunningCommand> {
  if (command.view) requirePrivateViews();
  return addon ? startWithAddon(addon, command) : startWithNode(command);
}

/** Under `unshare -r` we are root of a user namespace, but the mount namespace is still that of the host. */
export function needsMountNamespace(): boolean {
  return addon !== undefined && !addon.mayMount() && userNamespaceId() !== undefined && hasSysAdmin('CapEff');
}

/** Starts this program again, as the same process, in a new mount namespace. Running threads cannot be moved. */
export function restartInMountNamespace(descriptors: readonly number[]): never {
  const words = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  throw decodeFailure((addon as Addon).execInMountNamespace(...encode({ words, env: process.env, descriptors })));
}
