/** Talks to the daemon of a mount through its control files. */
import { open, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';
import type { CallInput, CallName, CallResult, Progress } from '../control/calls.js';
import type { RpcMessage } from '../control/rpc.js';
import type { Status } from '../control/status-types.js';
import { addon } from '../host/addon.js';
import { FILESYSTEM_TYPE, mountAround, mountAt, mountTable } from '../host/mount-table.js';
import { inTime } from '../host/time-limit.js';
import { isDisconnected, reach, refuseIfStuck } from './probe.js';
import { userDirectoryPath } from './user-directory.js';

const READ_BYTES = 1 << 16;

export interface CallOptions {
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
}

/** The real path of a directory, which must be a swapfs mount point. The mount may be dead. */
export async function findMount(directory: string): Promise<string> {
  const path = await reach(directory).catch((error: unknown) => {
    throw withContext(error, `cannot reach ${directory}`);
  });
  if (mountAt(path)?.type === FILESYSTEM_TYPE) return path;
  throw new SwapfsError(
    'EINVAL',
    `${directory} is not a swapfs mount point; "findmnt -t ${FILESYSTEM_TYPE}" lists them`,
  );
}

/** The mount point of the swapfs mount that holds a path, such as the TMPDIR or an `--at` directory of a run. */
export async function findMountAround(path: string): Promise<string> {
  const real = await reach(path).catch((error: unknown) => {
    throw withContext(error, `cannot reach ${path}`);
  });
  const around = mountAround(real);
  if (around?.type !== FILESYSTEM_TYPE) return findMount(path);
  if (around.root === '/') return around.point;
  const whole = wholeMounts().get(around.device);
  if (whole) return whole;
  throw new SwapfsError('ENOENT', `${path} is part of a swapfs mount whose root, with .swap, is not in view here`);
}

/** For each swapfs device, the first place where its root is in view. */
function wholeMounts(): Map<bigint, string> {
  const table = mountTable();
  const points = new Map<bigint, string>();
  for (const entry of table) {
    const isWhole = entry.type === FILESYSTEM_TYPE && entry.root === '/';
    if (isWhole && !points.has(entry.device) && mountAround(entry.point, table) === entry)
      points.set(entry.device, entry.point);
  }
  return points;
}

/** The mount point of every swapfs mount in view, once each, however often it is bound. No mount is touched. */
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
  if (codeOf(error) === 'EACCES')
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

function exitWithoutThreads(status: number): void {
  addon?.exitNow(status);
}

/** For a mount that gets stuck after it was probed. Node would wait at exit for the thread that is left in it. */
function answerOf<Result>(mountPoint: string, request: Promise<Result>): Promise<Result> {
  return inTime(mountPoint, request, () => {
    process.on('exit', exitWithoutThreads);
    void request.catch(() => undefined).then(() => process.off('exit', exitWithoutThreads));
  });
}

export async function readStatus(mountPoint: string): Promise<Status> {
  try {
    await refuseIfStuck(mountPoint);
    return JSON.parse(await answerOf(mountPoint, readFile(join(mountPoint, '.swap/status.json'), 'utf8'))) as Status;
  } catch (error) {
    throw explainFailure(error, mountPoint);
  }
}

async function converse(mountPoint: string, request: string, { signal, onProgress }: CallOptions): Promise<unknown> {
  await refuseIfStuck(mountPoint);
  const file = await answerOf(mountPoint, open(join(mountPoint, '.swap/.rpc'), 'r+'));
  let isStuck = false;
  try {
    await answerOf(mountPoint, file.write(request));
    let parts: Buffer[] = [];
    for (;;) {
      if (signal?.aborted) await answerOf(mountPoint, file.write('cancel'));
      // A long call sends its progress ten times a second, so the time limit holds for each read.
      const { buffer, bytesRead } = await answerOf(
        mountPoint,
        file.read(Buffer.alloc(READ_BYTES), 0, READ_BYTES, null),
      );
      if (bytesRead === 0) throw new SwapfsError('EPROTO', `the daemon of ${mountPoint} gave no answer`);
      parts.push(buffer.subarray(0, bytesRead));
      if (buffer[bytesRead - 1] !== 0x0a) continue;
      for (const line of Buffer.concat(parts).toString().trimEnd().split('\n')) {
        const message = JSON.parse(line) as RpcMessage;
        if ('result' in message) return message.result;
        if ('error' in message) throw new SwapfsError(message.error.code, message.error.message);
        if (message.progress) onProgress?.(message.progress);
      }
      parts = [];
    }
  } catch (error) {
    isStuck = codeOf(error) === 'ETIMEDOUT';
    throw error;
  } finally {
    const closed = file.close().catch(() => undefined);
    if (!isStuck) await answerOf(mountPoint, closed);
  }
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
