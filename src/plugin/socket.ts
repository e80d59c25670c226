import { once } from 'node:events';
import { lstat, mkdir, unlink } from 'node:fs/promises';
import { createServer, type RequestListener, type Server } from 'node:http';
import { connect } from 'node:net';
import { dirname } from 'node:path';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';

/** The room in `sockaddr_un`. Node would silently bind a longer path's beginning. */
const MAX_PATH_BYTES = 107;

/** Removes the socket of a plugin that was killed, and nothing else. */
async function removeStaleSocket(path: string): Promise<void> {
  const found = await lstat(path).catch(() => undefined);
  if (!found) return;
  if (!found.isSocket()) throw new SwapfsError('EEXIST', `${path} exists and is not a socket`);
  const probe = connect({ path });
  try {
    await once(probe, 'connect');
  } catch (error) {
    if (codeOf(error) !== 'ECONNREFUSED') throw error;
    return await unlink(path);
  } finally {
    probe.destroy();
  }
  throw new SwapfsError('EADDRINUSE', `another program is listening on ${path}`);
}

/** Serves HTTP on a socket that only this user can open: whoever can create volumes can name swap files. */
export async function listenPrivately(path: string, listener: RequestListener): Promise<Server> {
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) {
    throw new SwapfsError('ENAMETOOLONG', `the path of a socket has at most ${MAX_PATH_BYTES} bytes: ${path}`);
  }
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await removeStaleSocket(path);
    const server = createServer({ requireHostHeader: false }, listener);
    // The engines keep connections for later calls, and do not repeat a call that meets one just being closed.
    server.keepAliveTimeout = 0;
    // `listen` binds before it returns. A chmod afterwards would leave the socket open for a moment.
    const umask = process.umask(0o177);
    server.listen({ path });
    process.umask(umask);
    await once(server, 'listening');
    return server;
  } catch (error) {
    throw withContext(error, `cannot listen on ${path}`);
  }
}
