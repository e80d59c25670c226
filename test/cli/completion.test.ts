import { expect, test } from 'vitest';
import { Sandbox } from '../support/sandbox.js';

/** How each shell is started and loads its script. `swapfs` then only prints what the line was completed to. */
const SHELLS = {
  bash: ['bash --norc', 'source ./script; swapfs() { echo "<$*>"; }'],
  zsh: ['zsh -f', 'autoload compinit; compinit -D -u; source ./script; swapfs() { echo "<$*>"; }'],
  'zsh from fpath': [
    'zsh -f',
    'cp script _swapfs; fpath=($PWD $fpath); autoload compinit; compinit -D -u; swapfs() { echo "<$*>"; }',
  ],
  fish: ['fish --no-config', 'source ./script; function swapfs; echo "<$argv>"; end'],
};

const LINES = [
  ['volume-p\t--soc\tscri\t', 'volume-plugin --socket script'],
  ['mount --compr\tz\t--no-disc\tscr\t', 'mount --compress zstd --no-discard scratch'],
  ['mount --memory 1G --page-out=pr\t--no-overc\t', 'mount --memory 1G --page-out pressure --no-overcommit'],
  ['mount --swap a:1G scr\t', 'mount --swap a:1G scratch'],
  ['swapoff scratch scri\t', 'swapoff scratch script'],
  ['config se\tshow-c\t', 'config set show-control'],
  ['completion f\t', 'completion fish'],
  ['run --at scr\t --qu\t-- sha256s\tscri\t', 'run --at scratch --quiet -- sha256sum script'],
  ['run sha256s\t', 'run sha256sum'],
];

test.each(Object.keys(SHELLS))('%s completes commands, flags, choices and paths', async (shell) => {
  const [start, load] = SHELLS[shell];
  const sandbox = new Sandbox();
  Object.assign(sandbox.env, { TERM: 'xterm', HOME: sandbox.directory });
  await sandbox.sh('mkdir scratch; swapfs completion "$1" > script', shell.split(' ')[0]);
  const { child, output, ended } = sandbox.start('script', '-qc', start, '/dev/null');
  // Shells differ in whether they add a slash to a directory, and an equals sign to a flag.
  const printed = () =>
    [...output.stdout.matchAll(/<([a-z][^<>$]*)>\r/g)].map(([, line]) => line.replaceAll('/', '').replaceAll('=', ' '));
  child.stdin.write(`${load}; swapfs ready\n`);
  await expect.poll(printed).toContain('ready');
  for (const [keys, line] of LINES) {
    output.stdout = '';
    child.stdin.write(`swapfs ${keys}\n`);
    await expect.poll(printed).toEqual([line]);
  }
  child.stdin.write('exit\n');
  await ended;
});
