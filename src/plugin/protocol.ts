/** The volume protocol of Docker and Podman: each call is an HTTP POST of JSON, and is answered in JSON. */
import type { IncomingMessage, RequestListener } from 'node:http';
import { invalid, reasonOf, SwapfsError } from '../base/errors.js';
import { printable } from '../base/escape.js';
import type { VolumeMount } from './volume-mount.js';
import { checkedName, checkedRecord, isObject } from './volume-record.js';
import type { Volumes } from './volumes.js';

const MAX_REQUEST_BYTES = 64 << 10;
const OK = 200;
const UNKNOWN_CALL = 404;
/** Podman ignores `Err` in an answer with status 200, and then gives the container a directory of its own. */
const FAILED = 500;

type Call = (volumes: Volumes, input: Record<string, unknown>) => object | Promise<object>;

function summaryOf({ record, dataPath }: VolumeMount): object {
  return { Name: record.name, Mountpoint: dataPath };
}

const CALLS = new Map<string, Call>(
  Object.entries<Call>({
    '/Plugin.Activate': () => ({ Implements: ['VolumeDriver'] }),
    '/VolumeDriver.Capabilities': () => ({ Capabilities: { Scope: 'local' } }),
    '/VolumeDriver.List': (volumes) => ({ Volumes: volumes.list().map(summaryOf) }),
    '/VolumeDriver.Get': (volumes, { Name }) => {
      const volume = volumes.get(checkedName(Name));
      return { Volume: { ...summaryOf(volume), Status: { mounted: volume.isMounted } } };
    },
    '/VolumeDriver.Path': (volumes, { Name }) => ({ Mountpoint: volumes.get(checkedName(Name)).dataPath }),
    '/VolumeDriver.Create': async (volumes, { Name, Opts }) => {
      await volumes.create(checkedRecord(Name, Opts));
      return {};
    },
    '/VolumeDriver.Mount': async (volumes, { Name }) => ({ Mountpoint: await volumes.mount(checkedName(Name)) }),
    // The contents must be there for the next container, so the mount stays.
    '/VolumeDriver.Unmount': (volumes, { Name }) => {
      volumes.get(checkedName(Name));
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

async function answer(volumes: Volumes, request: IncomingMessage): Promise<[status: number, output: object]> {
  const call = request.method === 'POST' ? CALLS.get(request.url ?? '') : undefined;
  if (!call) return [UNKNOWN_CALL, { Err: printable(`unknown call: ${request.method} ${request.url}`) }];
  try {
    return [OK, await call(volumes, parseInput(await readBody(request)))];
  } catch (error) {
    // The engine prints this on its user's terminal.
    return [FAILED, { Err: printable(reasonOf(error)) }];
  }
}

export function volumeProtocol(volumes: Volumes): RequestListener {
  return async (request, response) => {
    const [status, output] = await answer(volumes, request);
    response.writeHead(status, { 'Content-Type': 'application/vnd.docker.plugins.v1.2+json' });
    response.end(`${JSON.stringify(output)}\n`);
  };
}
