import { constants } from 'node:fs';
import { access } from 'node:fs/promises';
import { delimiter, isAbsolute } from 'node:path';
import { swapfsMountPoints } from './mount-table.js';
import { destinationOf } from './real-path.js';

const DEFAULT_PATH = '/usr/local/bin:/usr/bin:/bin';

/**
 * The real path of a program on `PATH`, or else in `moreDirectories`.
 * Entries that lead into a swapfs mount are skipped without touching it:
 * `spawn` blocks until the program is loaded, and the mount may be stuck, or be the one that this thread serves.
 */
export async function findProgram(name: string, moreDirectories: readonly string[] = []): Promise<string | undefined> {
  const points = swapfsMountPoints();
  const keepOut = (directory: string): void => {
    if (points.includes(directory)) throw new Error(`${directory} is a swapfs mount`);
  };
  for (const directory of [...(process.env.PATH ?? DEFAULT_PATH).split(delimiter), ...moreDirectories].filter(
    isAbsolute,
  )) {
    try {
      const real = await destinationOf(`${directory}/${name}`, keepOut);
      await access(real, constants.X_OK);
      return real;
    } catch {
      // Not in this directory.
    }
  }
  return undefined;
}
