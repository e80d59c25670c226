/**
 * Keeps systemd-tmpfiles away from files that are in use but look old. It skips a directory that has an `flock` on
 * it, and a file with the sticky bit. Newer versions also skip a locked file, but 252 does not.
 */
import { constants } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { tryLock } from '../host/file-lock.js';

const STICKY = 0o1000;
/** systemd-tmpfiles itself locks a directory while it cleans it. */
const TRIES = 5;
const RETRY_MS = 20;

/**
 * Takes a shared lock on a directory, which lasts until the handle is closed. Returns nothing if that fails, and for
 * a directory such as /var/tmp: the cleaning starts there, and looks for locks only further down.
 */
export async function lockDirectory(path: string): Promise<FileHandle | undefined> {
  const handle = await open(path, constants.O_RDONLY | constants.O_DIRECTORY).catch(() => undefined);
  if (!handle) return undefined;
  try {
    const isCommon = ((await handle.stat()).mode & STICKY) !== 0;
    for (let tries = isCommon ? 0 : TRIES; tries > 0; tries--) {
      if (await tryLock(handle.fd, true)) return handle;
      await delay(RETRY_MS);
    }
  } catch {
    // Some filesystems cannot lock a directory.
  }
  await handle.close();
  return undefined;
}

/** Locks a file's directory, or else sets the file's sticky bit. Returns what undoes that. Neither step rejects. */
export async function protectFromCleanup(path: string, file: FileHandle): Promise<() => Promise<void>> {
  const directory = await lockDirectory(dirname(path));
  if (directory) return () => directory.close();
  const setSticky = (bit: number): Promise<void> =>
    file
      .stat()
      .then(({ mode }) => file.chmod((mode & 0o777) | bit))
      .catch(() => undefined);
  await setSticky(STICKY);
  return () => setSticky(0);
}
