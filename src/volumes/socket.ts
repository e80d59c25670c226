import { once } from 'node:events';
import { lstat, mkdir, unlink } from 'node:fs/promises';
import { connect, type Server } from 'node:net';
import { dirname } from 'node:path';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';

/** The size of `sun_path`, without its zero byte. Node would silently truncate a longer path. */
const MAX_PATH_BYTES = 107;

/** Removes the socket of a server that was killed, and nothing else. */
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

/** Listens on a socket that only this user can open, since its clients make the server mount and create files. */
export async function listenPrivately(path: string, server: Server): Promise<void> {
  if (Buffer.byteLength(path) > MAX_PATH_BYTES) {
    throw new SwapfsError('ENAMETOOLONG', `the path of a socket has at most ${MAX_PATH_BYTES} bytes: ${path}`);
  }
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await removeStaleSocket(path);
    // `listen` binds before it returns. A chmod afterwards would leave the socket open for a moment.
    const umask = process.umask(0o177);
    server.listen({ path });
    process.umask(umask);
    await once(server, 'listening');
  } catch (error) {
    throw withContext(error, `cannot listen on ${path}`);
  }
}
