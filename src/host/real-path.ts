import { readlink, realpath } from 'node:fs/promises';
import { basename, dirname, isAbsolute, join } from 'node:path';
import { codeOf, SwapfsError } from '../base/errors.js';

const MAX_LINKS = 40;

/**
 * Where a path leads, even if its end does not exist, is a dangling symlink or is a dead FUSE mount.
 * It is asynchronous because the path may pass through the mount that this thread serves.
 */
export async function destinationOf(path: string, linksLeft: number = MAX_LINKS): Promise<string> {
  try {
    return await realpath(path);
  } catch (error) {
    if (!['ENOENT', 'ENOTCONN', 'ECONNABORTED'].includes(codeOf(error) ?? '') || dirname(path) === path) throw error;
  }
  const parent = await destinationOf(dirname(path), linksLeft);
  const named = join(parent, basename(path));
  const target = await readlink(named).catch(() => undefined);
  if (target === undefined) return named;
  if (linksLeft === 0) throw new SwapfsError('ELOOP', `${path} has too many levels of symbolic links`);
  return destinationOf(isAbsolute(target) ? target : `${parent}/${target}`, linksLeft - 1);
}

/** Whether `path` is `directory` or lies below it. Both are real paths. */
export function isWithin(path: string, directory: string): boolean {
  return path === directory || path.startsWith(directory.endsWith('/') ? directory : `${directory}/`);
}

/** Anchors a path at the working directory. `..` is left for the kernel, which knows about symlinks. */
export function absolutePath(path: string): string {
  return isAbsolute(path) ? path : `${process.cwd().replace(/\/$/, '')}/${path.replace(/^(\.\/+)+/, '')}`;
}
