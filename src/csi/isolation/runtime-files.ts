/** Lists the files that a daemon needs: Node, mke2fs, their shared libraries, and this package with its dependencies. */
import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, isAbsolute, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { SwapfsError, withContext } from '../../base/errors.js';
import { addonFile } from '../../host/addon.js';

const SYSTEM_PATH = ['/usr/local/sbin', '/usr/sbin', '/sbin', '/usr/bin', '/bin'];
const LIBRARY_CACHE = '/etc/ld.so.cache';
/** The addon opens these by name, so `ldd` does not list them. */
const COMPRESSION_LIBRARIES = /^\s*lib(?:lz4|zstd)\.so\.1 .*=> (\/.*)$/gm;
const LOADABLE = /\.([cm]?js|json|node)$/;
/** Only the driver itself loads these. */
const DRIVER_PACKAGES = /^@grpc\//;

export function requireProgram(name: string, debianPackage: string): string {
  const directories = [...(process.env.PATH ?? '').split(delimiter).filter(isAbsolute), ...SYSTEM_PATH];
  const path = directories.map((directory) => join(directory, name)).find(existsSync);
  if (path) return path;
  throw new SwapfsError('ENOENT', `--host-cgroups needs the program ${name} (package ${debianPackage})`);
}

async function outputOf(libcProgram: string, ...args: string[]): Promise<string> {
  const { stdout } = await promisify(execFile)(requireProgram(libcProgram, 'libc-bin'), args).catch((error) => {
    throw withContext(error, `cannot list shared libraries with ${libcProgram}`);
  });
  return stdout;
}

async function withLibraries(binaries: readonly string[]): Promise<string[]> {
  const listing = await outputOf('ldd', ...binaries);
  return [...binaries, ...[...listing.matchAll(/(?:^\t|=> )(\/.*) \(0x/gm)].map(([, path]) => path)];
}

function loadableFilesIn(directory: string): string[] {
  return readdirSync(directory, { withFileTypes: true }).flatMap((entry) => {
    const path = join(directory, entry.name);
    if (entry.isDirectory()) return entry.name === 'node_modules' ? [] : loadableFilesIn(path);
    return LOADABLE.test(entry.name) ? [path] : [];
  });
}

/** Adds the directories of a package's dependencies, and of theirs, where Node would find them. */
function addDependencies(directory: string, found: Set<string>): Set<string> {
  const manifest = join(directory, 'package.json');
  for (const name of Object.keys(JSON.parse(readFileSync(manifest, 'utf8')).dependencies ?? {})) {
    if (DRIVER_PACKAGES.test(name)) continue;
    const searched = createRequire(manifest).resolve.paths(name) ?? [];
    const dependency = searched.map((modules) => join(modules, name)).find(existsSync);
    if (dependency && !found.has(dependency)) addDependencies(dependency, found.add(dependency));
  }
  return found;
}

/** Absolute paths, sorted, by which the files are opened. They may lead through symlinks. */
export async function listRuntimeFiles(): Promise<string[]> {
  const root = fileURLToPath(new URL('../../../', import.meta.url));
  const compression = [...(await outputOf('ldconfig', '-p')).matchAll(COMPRESSION_LIBRARIES)].map(([, path]) => path);
  const addon = join(root, `native-deps/${addonFile}`);
  const files = [
    ...(await withLibraries([process.execPath, requireProgram('mke2fs', 'e2fsprogs'), addon, ...compression])),
    LIBRARY_CACHE,
    ...['package.json', 'native-deps/packages.txt'].map((name) => join(root, name)),
    ...[join(root, 'dist'), ...addDependencies(root, new Set())].flatMap(loadableFilesIn),
  ];
  return [...new Set(files)].sort();
}
