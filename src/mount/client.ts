/** Talks to the daemon of a mount through its control files. */
import { join } from 'node:path';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';
import type { CallInput, CallName, CallResult, Progress } from '../control/calls.js';
import type { RpcMessage } from '../control/rpc.js';
import type { Status } from '../control/status-types.js';
import { ext4OwnerOf, isSwapfs, mountAround, mountAt, mountTable } from '../host/mount-table.js';
import { type Relay, startRelay } from '../host/relay.js';
import { controlRootOf, isDisconnected, reach, refuseIfStuck } from './probe.js';
import { userDirectoryPath } from './user-directory.js';

const PROBE_EVERY_MS = 500;

export interface CallOptions {
  readonly signal?: AbortSignal | undefined;
  readonly onProgress?: (progress: Progress) => void;
}

/** The real path of a directory, which must be a swapfs mount point. The mount may be dead. */
export async function findMount(directory: string): Promise<string> {
  const path = await reach(directory).catch((error: unknown) => {
    throw withContext(error, `cannot reach ${directory}`);
  });
  if (isSwapfs(mountAt(path))) return path;
  throw new SwapfsError('EINVAL', `${directory} is not a swapfs mount point; "swapfs list" shows them`);
}

/** The mount point of the swapfs mount that holds a path, such as the TMPDIR or an `--at` directory of a run. */
export async function findMountAround(path: string): Promise<string> {
  const real = await reach(path).catch((error: unknown) => {
    throw withContext(error, `cannot reach ${path}`);
  });
  const around = mountAround(real);
  if (!around || !isSwapfs(around)) return findMount(path);
  if (around.root === '/') return around.point;
  const whole = wholeMounts().get(around.device);
  if (whole) return whole;
  if (ext4OwnerOf(around)) return around.point;
  throw new SwapfsError('ENOENT', `${path} is part of a swapfs mount whose root, with .swap, is not in view here`);
}

/** For each swapfs device, the first mount point at which its root directory is visible. */
function wholeMounts(): Map<bigint, string> {
  const table = mountTable();
  const points = new Map<bigint, string>();
  for (const entry of table) {
    const isWhole = entry.root === '/' && isSwapfs(entry);
    if (isWhole && !points.has(entry.device) && mountAround(entry.point, table) === entry)
      points.set(entry.device, entry.point);
  }
  return points;
}

/** The mount point of every visible swapfs mount, once each, however often it is bound. No mount is touched. */
export function listMounts(): string[] {
  return [...wholeMounts().values()];
}

/** For a command that was given no directory. */
export function findOnlyMount(): string {
  const points = listMounts();
  if (points.length === 1) return points[0];
  if (points.length === 0) throw new SwapfsError('ENOENT', 'there is no swapfs mount');
  throw new SwapfsError('EINVAL', `there are ${points.length} swapfs mounts; name one ("swapfs list" shows them)`);
}

function explainFailure(error: unknown, mountPoint: string): SwapfsError {
  if (isDisconnected(error)) {
    return new SwapfsError(
      'ENOTCONN',
      `the daemon of ${mountPoint} has died (any log is in ${userDirectoryPath()}); "swapfs umount" or a new mount clears it`,
    );
  }
  if (codeOf(error) === 'EACCES' && !(error instanceof SwapfsError))
    return new SwapfsError('EACCES', `only the user who mounted ${mountPoint} can control it`);
  if (codeOf(error) === 'EROFS')
    return new SwapfsError(
      'EROFS',
      `${mountPoint} is read-only, and so is its control file; "mount -o remount,rw" opens it`,
    );
  if (codeOf(error) === 'ENOENT' && !mountAt(mountPoint))
    return new SwapfsError('ENOENT', `${mountPoint} has been unmounted`);
  return withContext(error, `cannot talk to the daemon of ${mountPoint}`);
}

/**
 * Waits for a relay without a time limit, since a report or a call may take minutes. It gives up if the mount stops
 * answering.
 */
async function whileItAnswers(mountPoint: string, relay: Relay): Promise<void> {
  const finished = relay.ended.then(() => true);
  let timer: NodeJS.Timeout | undefined;
  const pause = (): Promise<false> =>
    new Promise((resolve) => {
      timer = setTimeout(resolve, PROBE_EVERY_MS, false);
    });
  try {
    while (!(await Promise.race([finished, pause()]))) await refuseIfStuck(mountPoint);
  } finally {
    clearTimeout(timer);
    relay.abandon();
  }
}

export async function readControlFile(mountPoint: string, name: string): Promise<string> {
  try {
    const relay = startRelay(join(controlRootOf(mountPoint), '.swap', name), '');
    const parts: Buffer[] = [];
    relay.socket.on('data', (part: Buffer) => parts.push(part));
    await whileItAnswers(mountPoint, relay);
    return Buffer.concat(parts).toString();
  } catch (error) {
    throw explainFailure(error, mountPoint);
  }
}

export async function readStatus(mountPoint: string): Promise<Status> {
  return JSON.parse(await readControlFile(mountPoint, 'status.json')) as Status;
}

async function converse(mountPoint: string, request: string, { signal, onProgress }: CallOptions): Promise<unknown> {
  const relay = startRelay(join(controlRootOf(mountPoint), '.swap/.rpc'), request);
  let unfinished = '';
  let last: RpcMessage | undefined;
  let thrown: unknown;
  const cancel = (): unknown => relay.socket.writable && relay.socket.write('cancel');
  if (signal?.aborted) cancel();
  signal?.addEventListener('abort', cancel);
  const take = (line: string): void => {
    last = JSON.parse(line) as RpcMessage;
    if ('progress' in last && last.progress) onProgress?.(last.progress);
  };
  relay.socket.setEncoding('utf8').on('data', (text: string) => {
    const lines = (unfinished + text).split('\n');
    unfinished = lines.pop() ?? '';
    try {
      lines.forEach(take);
    } catch (error) {
      thrown ??= error;
      cancel();
    }
  });
  await whileItAnswers(mountPoint, relay).finally(() => signal?.removeEventListener('abort', cancel));
  if (thrown) throw thrown;
  if (last && 'result' in last) return last.result;
  if (last && 'error' in last) throw new SwapfsError(last.error.code, last.error.message);
  throw new SwapfsError('EPROTO', `the daemon of ${mountPoint} gave no answer`);
}

export async function call<Name extends CallName>(
  mountPoint: string,
  name: Name,
  input: CallInput<Name>,
  options: CallOptions = {},
): Promise<CallResult<Name>> {
  try {
    return (await converse(mountPoint, JSON.stringify({ call: name, input }), options)) as CallResult<Name>;
  } catch (error) {
    throw explainFailure(error, mountPoint);
  }
}
