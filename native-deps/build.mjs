// Builds the addon with the C compiler alone, since node-gyp would need Python and a download.
// With --optional a failure is only a notice: swapfs then runs on the fuse-native driver.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const here = dirname(fileURLToPath(import.meta.url));
const [compiler, ...compilerFlags] = (process.env.CC || 'cc').trim().split(/\s+/);

/** Node's name for the machine that the compiler builds for, so that a cross build leaves this machine's addon alone. */
function targetArch() {
  const { stdout } = spawnSync(compiler, [...compilerFlags, '-dumpmachine'], { encoding: 'utf8' });
  return { aarch64: 'arm64', x86_64: 'x64' }[stdout?.split('-')[0]] ?? process.arch;
}

const output = join(here, 'build', `swapfs-${targetArch()}.node`);

function build() {
  const headers = [dirname(dirname(process.execPath)), process.env.npm_config_nodedir, '/usr']
    .filter(Boolean)
    .map((prefix) => join(prefix, 'include/node'))
    .find((directory) => existsSync(join(directory, 'node_api.h')));
  if (!headers) throw new Error("Node's headers are missing (on Debian's own Node: package libnode-dev)");

  const sources = readdirSync(join(here, 'addon')).filter((name) => name.endsWith('.c'));
  const flags = ['-O2', '-Wall', '-Wextra', '-fPIC', '-shared', '-fvisibility=hidden', '-isystem', headers];
  // A running daemon has the old file mapped, so it is replaced and not written over.
  const unfinished = `${output}.${process.pid}`;
  mkdirSync(dirname(output), { recursive: true });
  const result = spawnSync(compiler, [...compilerFlags, ...flags, ...sources, '-o', unfinished], {
    cwd: join(here, 'addon'),
    stdio: ['ignore', 2, 2],
  });
  if (result.status !== 0) throw new Error(result.error ? `cannot run ${compiler}` : `${compiler} failed`);
  renameSync(unfinished, output);
}

try {
  build();
} catch (error) {
  const outcome = existsSync(output) ? 'keeping the one that is there' : 'the fuse-native driver will be used';
  console.error(`swapfs: the addon was not built: ${error.message}; ${outcome}`);
  if (!process.argv.includes('--optional')) process.exitCode = 1;
}
