import { readlink } from 'node:fs/promises';
import { dirname, isAbsolute, join } from 'node:path';
import { codeOf, SwapfsError } from '../base/errors.js';

const MAX_LINKS = 40;
/** The errors of `readlink` for a path that is not a symlink, is missing, or lies in a dead FUSE mount. */
const NO_LINK = ['EINVAL', 'ENOENT', 'ENOTCONN', 'ECONNABORTED'];

function linkAt(path: string): Promise<string | undefined> {
  return readlink(path).catch((error: unknown) => {
    if (NO_LINK.includes(codeOf(error) ?? '')) return undefined;
    throw error;
  });
}

/**
 * Resolves a path, even if its last part does not exist, is a dangling symlink or is a dead FUSE mount.
 * It is asynchronous because the path may pass through the mount that this thread serves.
 * A mount is touched only to look up a name in it, and `beforeLookUp` is told of each directory before that.
 */
export async function destinationOf(path: string, beforeLookUp?: (directory: string) => unknown): Promise<string> {
  const names = absolutePath(path).split('/').slice(1);
  let reached = '/';
  let links = 0;
  for (let name = names.shift(); name !== undefined; name = names.shift()) {
    if (name === '' || name === '.' || name === '..') {
      // With the slash, this fails unless it is a directory.
      await linkAt(`${reached}/`);
      if (name === '..') reached = dirname(reached);
      continue;
    }
    await beforeLookUp?.(reached);
    const target = await linkAt(join(reached, name));
    if (target === undefined) reached = join(reached, name);
    else {
      if (++links > MAX_LINKS) throw new SwapfsError('ELOOP', `${path} has too many levels of symbolic links`);
      if (isAbsolute(target)) reached = '/';
      names.unshift(...target.split('/'));
    }
  }
  return reached;
}

/** Whether `path` is `directory` or lies below it. Both are real paths. */
export function isWithin(path: string, directory: string): boolean {
  return path === directory || path.startsWith(directory.endsWith('/') ? directory : `${directory}/`);
}

/** Anchors a path at the working directory. `..` is left for the kernel, which knows about symlinks. */
export function absolutePath(path: string): string {
  return isAbsolute(path) ? path : `${process.cwd().replace(/\/$/, '')}/${path.replace(/^(\.\/+)+/, '')}`;
}
