// Builds swapfs-VERSION.tgz in the project's root, with the addon prebuilt for every supported machine.
// It works on a copy of the sources, so that the tarball holds nothing stale and the checkout gains no binary.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { compileAddon } from './compile.mjs';

/** Zig turns the CRC instruction off even in the functions that ask for it. The compiler never emits it by itself. */
const X64_CPU = '-mcpu=baseline+crc32';
/** Zig's flags, by the names that src/host/addon.ts looks for. */
const ZIG_TARGETS = {
  'x64-glibc': ['-target', 'x86_64-linux-gnu.2.28', X64_CPU],
  'x64-musl': ['-target', 'x86_64-linux-musl', X64_CPU],
  'arm64-glibc': ['-target', 'aarch64-linux-gnu.2.28'],
  'arm64-musl': ['-target', 'aarch64-linux-musl'],
};
const ZIG_PACKAGE = 'zig=0.15';

const project = fileURLToPath(new URL('..', import.meta.url));
const canRun = (program, ...args) => spawnSync(program, args).status === 0;

/** Zig's C compiler comes with the headers and symbol versions of each C library, so it needs no sysroots. */
function findZig() {
  const prefix = join(project, 'node_modules/.cache/zig');
  const fetched = join(prefix, 'bin/zig');
  const found = (process.env.ZIG ? [process.env.ZIG] : ['zig', fetched]).find((zig) => canRun(zig, 'version'));
  if (found) return found;
  if (process.env.ZIG) throw new Error(`cannot run ${process.env.ZIG}, which ZIG names`);
  const installer = ['micromamba', 'mamba', 'conda'].find((program) => canRun(program, '--version'));
  if (!installer) throw new Error('it needs zig, on the PATH or named by ZIG, or micromamba to fetch that');
  console.error(`fetching ${ZIG_PACKAGE} from conda-forge into ${prefix}`);
  // An interrupted fetch leaves a directory that the installer refuses.
  rmSync(prefix, { recursive: true, force: true });
  const flags = ['--quiet', '--yes', '--prefix', prefix, '--override-channels', '--channel', 'conda-forge'];
  execFileSync(installer, ['create', ...flags, ZIG_PACKAGE], { stdio: ['ignore', 2, 2] });
  return fetched;
}

function buildJavaScript(stage, manifest) {
  const shipped = manifest.files.filter((name) => name !== 'dist' && !name.startsWith('!'));
  const filter = (path) => path !== join(project, 'native-deps/build');
  for (const name of [...shipped, 'README.md', 'src', 'tsconfig.json']) {
    if (existsSync(join(project, name))) cpSync(join(project, name), join(stage, name), { recursive: true, filter });
  }
  symlinkSync(join(project, 'node_modules'), join(stage, 'node_modules'));
  // npm 10 runs "prepare" during a pack even with --ignore-scripts.
  const scripts = { ...manifest.scripts, prepare: undefined };
  writeFileSync(join(stage, 'package.json'), `${JSON.stringify({ ...manifest, scripts }, null, 2)}\n`);
  execFileSync('npm', ['run', '--silent', 'build:js'], { cwd: stage, stdio: ['ignore', 2, 2] });
}

const stage = mkdtempSync(join(tmpdir(), 'swapfs-dist-'));
try {
  const zig = findZig();
  buildJavaScript(stage, JSON.parse(readFileSync(join(project, 'package.json'), 'utf8')));
  for (const [name, target] of Object.entries(ZIG_TARGETS)) {
    compileAddon([zig, 'cc', ...target, '-s'], join(stage, `native-deps/prebuilt/swapfs-${name}.node`));
  }
  execFileSync('npm', ['pack', '--silent', '--pack-destination', project], { cwd: stage, stdio: 'inherit' });
} catch (error) {
  console.error(`make dist failed: ${error.message}`);
  process.exitCode = 1;
} finally {
  rmSync(stage, { recursive: true, force: true });
}
