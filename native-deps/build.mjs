// Builds the addon from source for this machine, or for the one that $CC builds for.
// With --optional it leaves a prebuilt addon that loads alone, and a failure is only a notice.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { compileAddon } from './compile.mjs';

const compiler = (process.env.CC || 'cc').trim().split(/\s+/);
const isOptional = process.argv.includes('--optional');

/** Node's name for the machine that the compiler builds for, so that a cross build leaves this machine's addon alone. */
function targetArch() {
  const { stdout } = spawnSync(compiler[0], [...compiler.slice(1), '-dumpmachine'], { encoding: 'utf8' });
  return { aarch64: 'arm64', x86_64: 'x64' }[stdout?.split('-')[0]] ?? process.arch;
}

async function hasUsablePrebuilt() {
  if (!existsSync(new URL('prebuilt', import.meta.url))) return false;
  const { addon } = await import('../dist/host/addon.js');
  return addon !== undefined;
}

if (!(isOptional && (await hasUsablePrebuilt()))) {
  const output = fileURLToPath(new URL(`build/swapfs-${targetArch()}.node`, import.meta.url));
  try {
    compileAddon(compiler, output);
  } catch (error) {
    const outcome = existsSync(output) ? 'keeping the one that is there' : '"swapfs doctor" names what it needs';
    console.error(`swapfs: the addon was not built: ${error.message}; ${outcome}`);
    if (!isOptional) process.exitCode = 1;
  }
}
