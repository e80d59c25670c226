/** Talks to the daemon of a mount through its control files. */
import { open, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';
import type { CallInput, CallName, CallResult, Progress } from '../control/calls.js';
import type { RpcMessage } from '../control/rpc.js';
import type { Status } from '../control/status-types.js';
import { FILESYSTEM_TYPE, mountAround, mountAt, mountTable } from '../host/mount-table.js';
import { absolutePath, destinationOf, isWithin } from '../host/real-path.js';
import { userDirectoryPath } from './default-swap.js';
import { isDisconnected } from './mount-point.js';

const READ_BYTES = 1 << 16;

export interface CallOptions {
  readonly signal?: AbortSignal;
  readonly onProgress?: (progress: Progress) => void;
}

/** The real path of a directory, which must be a swapfs mount point. The mount may be dead. */
export async function findMount(directory: string): Promise<string> {
  const path = await destinationOf(absolutePath(directory)).catch((error: unknown) => {
    throw withContext(error, `cannot reach ${directory}`);
  });
  if (mountAt(path)?.type === FILESYSTEM_TYPE) return path;
  throw new SwapfsError(
    'EINVAL',
    `${directory} is not a swapfs mount point; "findmnt -t ${FILESYSTEM_TYPE}" lists them`,
  );
}

/** The mount point of the swapfs mount that holds a path, such as the TMPDIR of a run. */
export async function findMountAround(path: string): Promise<string> {
  const real = await destinationOf(absolutePath(path)).catch(() => '');
  const around = mountTable().findLast(({ point }) => isWithin(real, point));
  return around?.type === FILESYSTEM_TYPE ? around.point : findMount(path);
}

/** The mount point of every swapfs mount in view, once each, however often it is bound. No mount is touched. */
export function listMounts(): string[] {
  const table = mountTable();
  const points = new Map<bigint, string>();
  for (const entry of table) {
    const isWhole = entry.type === FILESYSTEM_TYPE && entry.root === '/';
    if (isWhole && !points.has(entry.device) && mountAround(entry.point, table) === entry)
      points.set(entry.device, entry.point);
  }
  return [...points.values()];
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
  if (codeOf(error) === 'ENOENT' && !mountAt(mountPoint))
    return new SwapfsError('ENOENT', `${mountPoint} has been unmounted`);
  return withContext(error, `cannot talk to the daemon of ${mountPoint}`);
}

export async function readStatus(mountPoint: string): Promise<Status> {
  try {
    return JSON.parse(await readFile(join(mountPoint, '.swap/status.json'), 'utf8')) as Status;
  } catch (error) {
    throw explainFailure(error, mountPoint);
  }
}

async function converse(mountPoint: string, request: string, { signal, onProgress }: CallOptions): Promise<unknown> {
  const file = await open(join(mountPoint, '.swap/.rpc'), 'r+');
  try {
    await file.write(request);
    let parts: Buffer[] = [];
    for (;;) {
      if (signal?.aborted) await file.write('cancel');
      const { buffer, bytesRead } = await file.read(Buffer.alloc(READ_BYTES), 0, READ_BYTES, null);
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
  } finally {
    await file.close().catch(() => undefined);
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
