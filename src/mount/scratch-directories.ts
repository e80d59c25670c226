/** The directories that a `run` gives its command: TMPDIR, and one for each `--at`. */
import { chmodSync, mkdirSync, statSync } from 'node:fs';
import { join, relative } from 'node:path';
import { invalid, SwapfsError, withContext } from '../base/errors.js';
import { type PrivateView, requirePrivateViews } from '../host/command.js';
import { isSwapfs, mountAt } from '../host/mount-table.js';
import { orNothing } from '../host/process-info.js';
import { isWithin } from '../host/real-path.js';
import { type MountPoint, makeDirectory } from './mount-point.js';
import { reach, refuseIfStuck } from './probe.js';

const OPEN_TO_ALL = 0o1777;

export interface Scratch {
  /** As the command sees it. */
  readonly temporary: string;
  readonly view?: PrivateView;
  /** Removes the `--at` directories that had to be made on the disk. */
  undo(): Promise<void>;
}

async function resolveTarget(directory: string): Promise<string> {
  try {
    const path = await reach(directory);
    if (path === '/') throw invalid('--at cannot cover the root directory');
    if (isSwapfs(mountAt(path))) await refuseIfStuck(path);
    if (statSync(path, { throwIfNoEntry: false })?.isDirectory() === false)
      throw new SwapfsError('ENOTDIR', `--at ${directory}: it is not a directory`);
    return path;
  } catch (error) {
    throw withContext(error, `--at ${directory}`);
  }
}

/** The real paths of the `--at` directories, each once, and outer ones first. Nothing is changed. */
export async function resolveTargets(directories: readonly string[]): Promise<string[]> {
  if (directories.length > 0) requirePrivateViews();
  return [...new Set(await Promise.all(directories.map(resolveTarget)))].sort();
}

/** The working directory, if a target hides its path. Relative paths then still lead to what is on the disk. */
export function hiddenWorkingDirectory(targets: readonly string[]): string | undefined {
  const cwd = orNothing(() => process.cwd());
  return cwd && !targets.includes(cwd) && targets.some((target) => isWithin(cwd, target)) ? cwd : undefined;
}

/** Synchronous calls are safe here: the mount has just answered, and nothing else uses it yet. */
function makeScratch(path: string, isShared: boolean): string {
  try {
    mkdirSync(path, { recursive: true });
    if (isShared) chmodSync(path, OPEN_TO_ALL);
    return path;
  } catch (error) {
    throw withContext(error, 'cannot make a scratch directory in the mount');
  }
}

/** Each scratch directory is a subdirectory of the mount, so that the command does not find `.swap` in it. */
export async function makeScratchDirectories(
  mountPoint: string,
  targets: readonly string[],
  isShared: boolean,
): Promise<Scratch> {
  const made: MountPoint[] = [];
  const undo = async (): Promise<void> => {
    for (const directory of made.toReversed()) await directory.undo();
  };
  // TMPDIR is /tmp if that is scratch space. Otherwise it is in the mount, unless a target hides the mount.
  const realTmp = targets.length > 0 ? await reach('/tmp') : '';
  const asTemporary = targets.find((path) => path === realTmp) ?? targets.find((path) => isWithin(mountPoint, path));
  const temporary = asTemporary ?? makeScratch(join(mountPoint, 'tmp'), isShared);
  if (targets.length === 0) return { temporary, undo };

  const binds: { source: string; target: string }[] = [];
  const hiddenCwd = hiddenWorkingDirectory(targets);
  try {
    for (const [index, target] of targets.entries()) {
      const outer = binds.find((bind) => isWithin(target, bind.target));
      const own = join(mountPoint, target === asTemporary ? 'tmp' : `at${index + 1}`);
      const source = outer ? join(outer.source, relative(outer.target, target)) : own;
      makeScratch(source, isShared || target === realTmp);
      // An inner target needs a bind of its own only if a hidden working directory can still reach it on the disk.
      if (outer && !(hiddenCwd && isWithin(hiddenCwd, outer.target))) continue;
      made.push(await makeDirectory(target).catch((error) => Promise.reject(withContext(error, `--at ${target}`))));
      binds.push({ source, target });
    }
  } catch (error) {
    await undo();
    throw error;
  }
  const cwd = orNothing(() => process.cwd());
  return { temporary, view: { binds, directory: targets.find((target) => target === cwd) }, undo };
}
