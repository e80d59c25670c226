import { closeSync, existsSync, openSync, readSync } from 'node:fs';
import { mkdir, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';
import { orNothing } from '../host/process-info.js';
import { absolutePath, destinationOf } from '../host/real-path.js';
import { replaceFile } from '../host/replace-file.js';
import type { MountOptions } from './mount-options.js';
import { decodeLines, isVersionLine, parseSettings, VERSION_LINE } from './settings-text.js';

const MAX_BYTES = 64 << 10;
/** For a uid with no passwd entry and no HOME. Debian gives this path to users that have no home. */
const NO_HOME = '/nonexistent';

export function defaultSettingsPath(): string {
  const base = process.env.XDG_CONFIG_HOME;
  return join(base && isAbsolute(base) ? base : join(orNothing(homedir) || NO_HOME, '.config'), 'swapfs', 'config');
}

function tooLarge(path: string): SwapfsError {
  return new SwapfsError('EFBIG', `${path} is over 64K, the limit for a settings file`);
}

export function readSettingsLines(path: string, mayBeMissing: boolean): string[] {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    const bytes = Buffer.alloc(MAX_BYTES + 1);
    let length = 0;
    for (let count = -1; count !== 0 && length < bytes.length; length += count) {
      count = readSync(descriptor, bytes, length, bytes.length - length, null);
    }
    if (length > MAX_BYTES) throw tooLarge(path);
    return decodeLines(bytes.subarray(0, length));
  } catch (error) {
    // HOME may belong to another user, or not be a directory. A file that exists but is unreadable is still an error.
    const isOutOfReach = ['ENOENT', 'ENOTDIR', 'EACCES'].includes(codeOf(error) ?? '') && !existsSync(path);
    if (mayBeMissing && isOutOfReach) return [];
    throw withContext(error, `cannot read the settings file ${path}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** The saved defaults. The default file may be missing; a file that the user named may not. */
export function loadSettings(namedPath: string | undefined): MountOptions {
  const path = namedPath ?? defaultSettingsPath();
  return parseSettings(readSettingsLines(path, namedPath === undefined), path);
}

/** Replaces the file atomically. If the path is a symlink, its target is replaced. */
export async function writeSettingsLines(path: string, lines: readonly string[]): Promise<void> {
  const text = `${(lines.some(isVersionLine) ? lines : [VERSION_LINE, ...lines]).join('\n')}\n`;
  if (Buffer.byteLength(text) > MAX_BYTES) throw tooLarge(path);
  try {
    const target = await destinationOf(absolutePath(path));
    const old = await stat(target).catch(() => undefined);
    if (old && !old.isFile()) throw new SwapfsError('EINVAL', `${path} is not a regular file`);
    if (path.startsWith(`${NO_HOME}/`))
      throw new SwapfsError('ENOENT', 'this user has no home directory; set XDG_CONFIG_HOME, or use --config');
    await mkdir(dirname(target), { recursive: true });
    replaceFile(target, text, old?.mode);
  } catch (error) {
    throw withContext(error, `cannot write the settings file ${path}`);
  }
}
