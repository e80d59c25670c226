/**
 * A runtime is a directory on the host with a copy of every file that a daemon needs, each at its path in the driver's
 * image. It is the daemon's root directory, so the image can be deleted while the daemon runs.
 */
import { createHash } from 'node:crypto';
import { constants, createReadStream, existsSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { copyFile, mkdir, readFile, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { withContext } from '../../base/errors.js';
import { listRuntimeFiles } from './runtime-files.js';

/** The hash includes the boot id. So no copy is used after a power failure, and none needs `fsync`. */
async function fingerprintOf(files: readonly string[], directories: readonly string[]): Promise<string> {
  const hash = createHash('sha256').update(await readFile('/proc/sys/kernel/random/boot_id'));
  hash.update(JSON.stringify([files, directories]));
  for (const file of files) {
    for await (const chunk of createReadStream(file, { highWaterMark: 1 << 18 })) hash.update(chunk);
  }
  return hash.digest('hex').slice(0, 16);
}

/** Returns the runtime of this release under `parent`, and makes it if need be. It also has the empty `directories`. */
export async function installRuntime(parent: string, directories: readonly string[]): Promise<string> {
  try {
    const files = await listRuntimeFiles();
    const runtime = join(parent, await fingerprintOf(files, directories));
    if (existsSync(runtime)) return runtime;
    const temporary = `${runtime}.new`;
    await rm(temporary, { recursive: true, force: true });
    for (const directory of new Set([...directories, ...files.map(dirname)]))
      await mkdir(join(temporary, directory), { recursive: true });
    for (const file of files) await copyFile(file, join(temporary, file), constants.COPYFILE_FICLONE);
    await rename(temporary, runtime);
    return runtime;
  } catch (error) {
    throw withContext(error, `cannot copy the daemon's files to ${parent}`);
  }
}

export function removeRuntimes(parent: string, isUnused: (runtime: string) => boolean): void {
  const discarded = join(parent, 'discarded');
  rmSync(discarded, { recursive: true, force: true });
  for (const runtime of readdirSync(parent).map((name) => join(parent, name))) {
    if (!isUnused(runtime)) continue;
    // Renamed first, so that a crash cannot leave part of a runtime under a valid name.
    renameSync(runtime, discarded);
    rmSync(discarded, { recursive: true });
  }
}
