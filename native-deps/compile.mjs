// Compiles the addon with the C compiler alone, since node-gyp would need Python and a download.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const SOURCES = fileURLToPath(new URL('addon', import.meta.url));

function includeFlags() {
  const prefix = [dirname(dirname(process.execPath)), process.env.npm_config_nodedir, '/usr']
    .filter(Boolean)
    .find((candidate) => existsSync(join(candidate, 'include/node/node_api.h')));
  if (!prefix) throw new Error("Node's headers are missing");
  const flags = ['-isystem', join(prefix, 'include/node')];
  if (['uv.h', 'openssl'].every((name) => existsSync(join(prefix, 'include/node', name)))) return flags;
  // A Node that uses shared libraries, as conda-forge's does, has their headers one level up. In /usr they lie among
  // those of this machine's C library, which must not hide a cross compiler's.
  return [...flags, prefix === '/usr' ? '-idirafter' : '-isystem', join(prefix, 'include')];
}

/** `compiler` is the program and its first arguments. */
export function compileAddon([program, ...firstFlags], output) {
  const sources = readdirSync(SOURCES).filter((name) => name.endsWith('.c'));
  const flags = ['-O2', '-Wall', '-Wextra', '-fPIC', '-shared', '-pthread', '-fvisibility=hidden', ...includeFlags()];
  // A running daemon has the old file mapped, so it is replaced and not written over.
  const unfinished = `${output}.${process.pid}`;
  mkdirSync(dirname(output), { recursive: true });
  // Before glibc 2.34, dlopen is in a library of its own.
  // Symbols are bound at load, so that no call needs a page of the dynamic linker while memory is short.
  const result = spawnSync(program, [...firstFlags, ...flags, ...sources, '-ldl', '-Wl,-z,now', '-o', unfinished], {
    cwd: SOURCES,
    stdio: ['ignore', 2, 2],
  });
  if (result.status !== 0) throw new Error(result.error ? `cannot run ${program}` : `${program} failed`);
  renameSync(unfinished, output);
}
