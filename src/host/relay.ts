/**
 * Reads a file of a mount through a child process. Once a daemon has taken a request, even SIGKILL does not free the
 * caller before the answer. If that caller were one of our threads, this process could never exit.
 */
import { once } from 'node:events';
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { type Addon, addon } from './addon.js';
import { cStrings } from './addon-calls/mount.js';
import { descriptorLimit, endOf, requireSuccess, spawnScript, systemError } from './children.js';

const POLL_MS = 20;
/** Does what `relay.c` does. */
const RELAY_SCRIPT = `const parent = new net.Socket({ fd: 3 }).on('close', () => process.exit());
(async ([, path, request]) => {
  const file = await fs.promises.open(path, request ? 'r+' : 'r');
  if (request) await file.write(request);
  parent.on('data', (bytes) => file.write(bytes).catch(() => {}));
  for (;;) {
    const { buffer, bytesRead } = await file.read(Buffer.alloc(65536), 0, 65536, null);
    if (bytesRead === 0) return;
    parent.write(buffer.subarray(0, bytesRead));
  }
})(process.argv).catch((error) => (process.exitCode = -error.errno)).then(() => parent.end().resume())`;

export interface Relay {
  /** Gives the file's bytes. What is written to it goes to the file, between two reads. */
  readonly socket: Socket;
  /** Settles once all bytes have been given. A failure is the system error that the child met. */
  readonly ended: Promise<void>;
  /** Kills the child, and does not wait for it. */
  abandon(): void;
}

interface Child {
  readonly pid: number | undefined;
  readonly socket: Socket;
  readonly status: Promise<number>;
}

function forkRelay(calls: Addon, path: string, request: string): Child {
  const [ours, theirs] = calls.socketPair();
  const pid = calls.startRelay(cStrings(path), Buffer.from(request), theirs, descriptorLimit());
  closeSync(theirs);
  if (pid > 0) return { pid, socket: new Socket({ fd: ours }), status: endOf(calls, pid, POLL_MS) };
  closeSync(ours);
  throw systemError(-pid);
}

function spawnRelay(path: string, request: string): Child {
  const child = spawnScript(RELAY_SCRIPT, [path, request], 'pipe');
  child.unref();
  // What Node calls a pipe is a socket, so it carries both directions.
  return {
    pid: child.pid,
    socket: child.stdio[3] as Socket,
    status: once(child, 'exit').then(([status]) => status ?? -1),
  };
}

/** `request`, unless it is empty, is written to the file first. */
export function startRelay(path: string, request: string): Relay {
  const { pid, socket, status } = addon ? forkRelay(addon, path, request) : spawnRelay(path, request);
  let isRunning = true;
  const exited = status.finally(() => {
    isRunning = false;
  });
  // The socket fails only if the child was killed, and its status says so.
  const closed = new Promise((resolve) => socket.on('error', () => undefined).on('close', resolve));
  return {
    socket,
    ended: Promise.all([exited, closed]).then(([code]) => requireSuccess(code)),
    abandon() {
      if (isRunning && pid) process.kill(pid, 'SIGKILL');
      socket.destroy();
    },
  };
}
