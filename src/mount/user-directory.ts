import { lstatSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';
import { orNothing } from '../host/process-info.js';
import { outerUid, userNamespaceId } from '../host/user-namespace.js';

/**
 * The name holds the uid as the parent user namespace knows it, so that root of `unshare -r` gets the directory of
 * the user behind it. In nested namespaces that can still be someone else's, and the namespace's number is added.
 */
export function userDirectoryPath(): string {
  const uid = process.geteuid?.() ?? 0;
  const path = join(process.env.SWAPFS_DIR || '/var/tmp', `swapfs-${outerUid(uid)}`);
  const namespace = userNamespaceId();
  const isForeign = namespace !== undefined && (orNothing(() => lstatSync(path).uid) ?? uid) !== uid;
  return isForeign ? `${path}-ns${namespace}` : path;
}

/** This user's directory for default swap files and logs. Its parent is open to all, so it is checked every time. */
export function userDirectory(): string {
  const path = userDirectoryPath();
  try {
    mkdirSync(path, { mode: 0o700 });
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw withContext(error, `cannot create ${path} (SWAPFS_DIR names another parent)`);
  }
  const stats = lstatSync(path);
  if (!stats.isDirectory() || stats.uid !== process.geteuid?.() || (stats.mode & 0o077) !== 0) {
    throw new SwapfsError('EPERM', `${path} must be a directory of yours with mode 0700; fix it, or set SWAPFS_DIR`);
  }
  return path;
}
