// npm's "prepare" step: builds the package from a checkout, fetching TypeScript first if npm has not.
import { execFileSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const project = realpathSync(fileURLToPath(new URL('..', import.meta.url)));

/** npm hands its own flags down through the environment, so those that would send the work elsewhere are undone. */
function npmIn(directory, ...args) {
  const here = ['--global=false', '--location=project', `--prefix=${directory}`, '--dry-run=false'];
  const env = { ...process.env, npm_config_include: undefined, npm_config_omit: undefined };
  // Standard output stays clean, since "npm pack" prints the tarball's name there.
  execFileSync('npm', [...args, ...here], { cwd: directory, env, stdio: ['ignore', 2, 2] });
}

/**
 * To prepare a git URL, npm runs "npm install" in a temporary clone, and lets it inherit --global. That replaces the
 * package's global directory, dependencies included, with a link to the clone, which is about to be deleted.
 * This puts a directory back, for npm to unpack the package into, and returns its path.
 */
function restoreGlobalDirectory() {
  const { _PACOTE_NO_PREPARE_: isGitInstall, npm_config_global_prefix: prefix } = process.env;
  if (!isGitInstall || !prefix) return undefined;
  const installed = join(prefix, 'lib/node_modules/swapfs');
  if (!existsSync(installed) || realpathSync(installed) !== project) return undefined;
  unlinkSync(installed);
  mkdirSync(installed, { recursive: true });
  return installed;
}

function restoreDependencies(installed) {
  for (const name of ['package.json', 'package-lock.json']) copyFileSync(join(project, name), join(installed, name));
  npmIn(installed, 'ci', '--ignore-scripts', '--omit=dev');
  unlinkSync(join(installed, 'package-lock.json'));
}

// The outer npm may still be unpacking dependencies into the global directory. So the link goes first, before they
// can reach this clone through it, and the dependencies are restored last.
const globalDirectory = restoreGlobalDirectory();
if (!existsSync(join(project, 'node_modules/typescript'))) {
  npmIn(project, 'ci', '--ignore-scripts', '--include=dev', '--include=optional');
}
npmIn(project, 'run', 'build');
if (globalDirectory) restoreDependencies(globalDirectory);
