/** The volume protocol of Docker and Podman: each call is an HTTP POST of JSON, and is answered in JSON. */
import type { IncomingMessage, RequestListener } from 'node:http';
import { invalid, reasonOf, SwapfsError } from '../base/errors.js';
import { printable } from '../base/escape.js';
import { usageOf, type VolumeHealth } from '../volumes/volume-health.js';
import { checkedName, checkedRecord, isObject } from '../volumes/volume-record.js';
import type { NamedVolume } from './named-volume.js';
import type { NamedVolumes } from './named-volumes.js';

const MAX_REQUEST_BYTES = 64 << 10;
const OK = 200;
const UNKNOWN_CALL = 404;
/** Podman ignores `Err` in an answer with status 200, and then gives the container a directory of its own. */
const FAILED = 500;
const TOO_SLOW = 'the volume has not answered in time; its daemon may be stopped or waiting for a disk, so try again';

type Answer = [status: number, output: object];
type Call = (volumes: NamedVolumes, input: Record<string, unknown>) => object | Promise<object>;

function summaryOf(volumes: NamedVolumes, volume: NamedVolume): object {
  return { Name: volume.name, Mountpoint: volumes.pathOf(volume), CreatedAt: volume.createdAt };
}

/** What `volume inspect` shows under `Status`. */
function inspectionOf({ health, problem, status }: VolumeHealth): object {
  const condition = { mounted: health !== 'dead' && health !== 'unmounted', health, problem };
  if (!status) return condition;
  const { bytes, inodes } = usageOf(status);
  return {
    ...condition,
    sizeBytes: bytes.total,
    usedBytes: bytes.used,
    availableBytes: bytes.available,
    files: inodes.used,
    maxFiles: inodes.total,
    memoryBytes: status.memory.limitPages * status.pageSize,
    memoryUsedBytes: status.memory.residentPages * status.pageSize,
    swapDiskBytes: status.swap.diskBytes,
    lostPages: status.counters.lostPages,
    pid: status.pid,
  };
}

const CALLS = new Map<string, Call>(
  Object.entries<Call>({
    '/Plugin.Activate': () => ({ Implements: ['VolumeDriver'] }),
    '/VolumeDriver.Capabilities': () => ({ Capabilities: { Scope: 'local' } }),
    '/VolumeDriver.List': (volumes) => ({ Volumes: volumes.list().map((volume) => summaryOf(volumes, volume)) }),
    '/VolumeDriver.Get': async (volumes, { Name }) => {
      const volume = volumes.get(checkedName(Name));
      return { Volume: { ...summaryOf(volumes, volume), Status: inspectionOf(await volumes.healthOf(volume)) } };
    },
    '/VolumeDriver.Path': (volumes, { Name }) => ({ Mountpoint: volumes.pathOf(volumes.get(checkedName(Name))) }),
    '/VolumeDriver.Create': async (volumes, { Name, Opts }) => {
      await volumes.create(checkedRecord(Name, Opts));
      return {};
    },
    '/VolumeDriver.Mount': async (volumes, { Name }) => ({ Mountpoint: await volumes.mount(checkedName(Name)) }),
    '/VolumeDriver.Unmount': async (volumes, { Name }) => {
      await volumes.unmount(checkedName(Name));
      return {};
    },
    '/VolumeDriver.Remove': async (volumes, { Name }) => {
      await volumes.remove(checkedName(Name));
      return {};
    },
  }),
);

/** Rejects as soon as the limit is passed. The rest is read and dropped, so that the sender gets to see the answer. */
function readBody(request: IncomingMessage): Promise<string> {
  return new Promise((resolve, reject) => {
    const parts: Buffer[] = [];
    let byteCount = 0;
    request.on('data', (part: Buffer) => {
      byteCount += part.length;
      if (byteCount <= MAX_REQUEST_BYTES) parts.push(part);
      else reject(new SwapfsError('EFBIG', `the request is over the limit of ${MAX_REQUEST_BYTES >> 10}K`));
    });
    request.on('end', () => resolve(Buffer.concat(parts).toString())).on('error', reject);
  });
}

function parseInput(body: string): Record<string, unknown> {
  let input: unknown;
  try {
    // A call without arguments comes with no body, or with `null`.
    input = JSON.parse(body.trim() || 'null') ?? {};
  } catch {
    throw invalid('the request is not JSON');
  }
  if (!isObject(input)) throw invalid('the request must be a JSON object');
  return input;
}

/**
 * Rejects after `limitMs`, though the work continues, so that a retry can succeed. A volume that is being mounted is not
 * stuck, only slow, and Docker waits for it longer than Podman does.
 */
function inTime(work: object | Promise<object>, limitMs: number, isMounting: () => boolean): Promise<object> {
  return new Promise((resolve, reject) => {
    const timer = setInterval(() => isMounting() || reject(new SwapfsError('ETIMEDOUT', TOO_SLOW)), limitMs);
    Promise.resolve(work)
      .then(resolve, reject)
      .finally(() => clearInterval(timer));
  });
}

async function answer(volumes: NamedVolumes, request: IncomingMessage, limitMs: number): Promise<Answer> {
  const call = request.method === 'POST' ? CALLS.get(request.url ?? '') : undefined;
  if (!call) return [UNKNOWN_CALL, { Err: printable(`unknown call: ${request.method} ${request.url}`) }];
  try {
    const input = parseInput(await readBody(request));
    return [OK, await inTime(call(volumes, input), limitMs, () => volumes.isMounting(input.Name as string))];
  } catch (error) {
    // The engine prints this on its user's terminal.
    return [FAILED, { Err: printable(reasonOf(error)) }];
  }
}

export function volumeProtocol(volumes: NamedVolumes, limitMs: number): RequestListener {
  return async (request, response) => {
    const [status, output] = await answer(volumes, request, limitMs);
    response.writeHead(status, { 'Content-Type': 'application/vnd.docker.plugins.v1.2+json' });
    response.end(`${JSON.stringify(output)}\n`);
  };
}
