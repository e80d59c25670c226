// Debian's kernels: downloaded through apt and unpacked into a cache, never installed.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { homedir, userInfo } from 'node:os';
import { join } from 'node:path';

const CACHE = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'swapfs-kernel-check');
const PREFIX = 'linux-image-';

/** Runs a program of the host, which may be in an sbin directory, and returns its output. */
export function runTool(program, args, options = {}) {
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin:/sbin` };
  return execFileSync(program, args, { encoding: 'utf8', env, stdio: 'pipe', ...options });
}

function newestOfSeries(releases, series) {
  const generic = /^[\d.]+(-\d+|\+deb\d+(\+\d+)?)-amd64$/;
  return releases
    .filter((release) => release.startsWith(`${series}.`) && generic.test(release))
    .sort(new Intl.Collator('en', { numeric: true }).compare)
    .at(-1);
}

function unpack(release) {
  console.log(`downloading ${PREFIX}${release} into ${CACHE}`);
  const cwd = mkdtempSync(join(CACHE, 'unpacking-'));
  try {
    runTool('apt-get', ['download', '-qq', '-o', `APT::Sandbox::User=${userInfo().username}`, PREFIX + release], {
      cwd,
    });
    runTool('dpkg-deb', ['-x', readdirSync(cwd)[0], 'root'], { cwd });
    if (!existsSync(join(cwd, 'root/lib'))) symlinkSync('usr/lib', join(cwd, 'root/lib'));
    runTool('depmod', ['-b', join(cwd, 'root'), release]);
    if (!existsSync(join(CACHE, release))) renameSync(join(cwd, 'root'), join(CACHE, release));
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

/** The kernel of a series such as '6.1': the one in the cache, or else the newest that apt offers. */
export function fetchKernel(series) {
  mkdirSync(CACHE, { recursive: true });
  let release = newestOfSeries(readdirSync(CACHE), series);
  if (!release) {
    const packages = runTool('apt-cache', ['pkgnames', PREFIX]).split('\n');
    const releases = packages.map((name) => name.slice(PREFIX.length));
    release = newestOfSeries(releases, series);
    if (!release)
      throw new Error(`apt has no Linux ${series} for amd64. Debian 12 has 6.1 and 6.12, after apt-get update`);
    unpack(release);
  }
  const root = join(CACHE, release);
  return { release, root, image: join(root, `boot/vmlinuz-${release}`), modules: join(root, 'lib/modules') };
}
