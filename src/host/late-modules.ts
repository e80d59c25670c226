/**
 * The modules that the daemon loads on first use. Node looks for a module with blocking calls, at every `import()`.
 * If one of them led into the mount, the daemon would wait for itself.
 */
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { destinationOf, isWithin } from './real-path.js';

let promClient: Promise<typeof import('prom-client')> | undefined;

/** Most mounts are never scraped, and this would cost them start-up time and memory. */
export function loadPromClient(): Promise<typeof import('prom-client')> {
  promClient ??= import('prom-client');
  return promClient;
}

/** Loads the late modules now if a mount at this place would overlap any directory in which Node looks for them. */
export async function loadModulesHiddenBy(mountPoint: string): Promise<void> {
  const searched = createRequire(import.meta.url).resolve.paths('prom-client') ?? [];
  const directories = [dirname(dirname(fileURLToPath(import.meta.url))), ...searched];
  const real = await Promise.all(directories.map((directory) => destinationOf(directory).catch(() => directory)));
  const overlaps = (directory: string): boolean => isWithin(directory, mountPoint) || isWithin(mountPoint, directory);
  if ([...directories, ...real].some(overlaps)) await loadPromClient();
}
