/** Serves gRPC on a Unix socket, and turns errors into status codes. */
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { type handleUnaryCall, Server, ServerCredentials, type ServiceDefinition, status } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { codeOf, reasonOf } from '../base/errors.js';
import { printable } from '../base/escape.js';
import { STOP_GRACE_MS } from '../volumes/service.js';
import { listenPrivately } from '../volumes/socket.js';

/** The unary methods of one service, by name. Each takes the request of its method. */
export type Methods = Readonly<Record<string, (request: never) => object | Promise<object>>>;

/** An error for which the CSI specification names the status. */
export class StatusError extends Error {
  constructor(
    readonly statusName: keyof typeof status,
    message: string,
  ) {
    super(message);
  }
}

const MAX_REQUEST_BYTES = 1 << 20;
/** The message travels in a header, and may quote a pod's text. */
const MAX_MESSAGE_LENGTH = 600;

const STATUS_OF_ERRNO: Readonly<Record<string, status>> = {
  EINVAL: status.INVALID_ARGUMENT,
  ENOSPC: status.RESOURCE_EXHAUSTED,
  EBUSY: status.FAILED_PRECONDITION,
  ETIMEDOUT: status.UNAVAILABLE,
};

function statusOf(error: unknown): status {
  return error instanceof StatusError
    ? status[error.statusName]
    : (STATUS_OF_ERRNO[codeOf(error) ?? ''] ?? status.INTERNAL);
}

function handlerOf(
  name: string,
  method: Methods[string],
  notify: (message: string) => void,
): handleUnaryCall<never, object> {
  return async ({ request }, respond) => {
    try {
      respond(null, await method(request));
    } catch (error) {
      // Cut between characters: half of a surrogate pair cannot be encoded.
      const reason = [...reasonOf(error)].slice(0, MAX_MESSAGE_LENGTH).join('');
      notify(`${name} failed: ${reason}`);
      respond({ code: statusOf(error), details: printable(reason) });
    }
  };
}

/** `services` are keyed by their full names in `proto/<protoFile>`. Returns a function that stops the server. */
export async function serveGrpc(
  socketPath: string,
  protoFile: string,
  services: Readonly<Record<string, Methods>>,
  notify: (message: string) => void,
): Promise<() => Promise<void>> {
  const protoPath = fileURLToPath(new URL(`../../proto/${protoFile}`, import.meta.url));
  const definitions = loadSync(protoPath, { defaults: true, enums: String, longs: Number });
  const server = new Server({ 'grpc.max_receive_message_length': MAX_REQUEST_BYTES });
  for (const [service, methods] of Object.entries(services)) {
    const handlers = Object.entries(methods).map(([name, method]) => [name, handlerOf(name, method, notify)]);
    server.addService(definitions[service] as ServiceDefinition, Object.fromEntries(handlers));
  }
  // grpc-js can bind a socket itself, but not with a private mode, and not over one that a killed driver left.
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  const listener = createServer((connection) => injector.injectConnection(connection));
  await listenPrivately(socketPath, listener);
  return () =>
    new Promise((resolve) => {
      listener.close();
      setTimeout(resolve, STOP_GRACE_MS);
      server.tryShutdown(() => resolve());
    });
}
