// Starting swapfs for a measurement: this checkout or the baseline, as root or as an ordinary user.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { mountAt } from '../../dist/host/mount-table.js';
import { settings } from './settings.mjs';
import { LOAD, NOBODY, PROJECT, run, runToEnd, SWAPFS_IN_PROJECT, shell, timed } from './tools.mjs';

const DROP_OTHER_MOUNTS = join(PROJECT, 'test/support/drop-other-mounts.sh');
const AS_NOBODY = ['setpriv', '--reuid', NOBODY, '--regid', NOBODY, '--clear-groups'];

/** A checkout of swapfs, with the flags that it always gets, and the words that go before each of its commands. */
export const CURRENT = { project: PROJECT, node: process.execPath, flags: settings.flags, enter: [] };
export const BASELINE = { ...CURRENT, project: settings.baseline, flags: [] };

/** An older baseline's daemon takes NODE_OPTIONS, so both are set. */
function profilingVariables() {
  const { nodeOptions = '', profiles } = settings;
  const profiler = profiles ? ` --require ${JSON.stringify(join(PROJECT, 'test/bench/profiler.cjs'))}` : '';
  const options = nodeOptions + profiler;
  return options ? [`NODE_OPTIONS=${options}`, `SWAPFS_NODE_OPTIONS=${options}`, `BENCH_PROFILES=${profiles}`] : [];
}

/** A swapfs command with no settings file, and with its default swap file in `backing`. */
function swapfsCommand({ project, node, enter }, backing, ...words) {
  const variables = [`XDG_CONFIG_HOME=${backing}`, `SWAPFS_DIR=${backing}`, ...profilingVariables()];
  return [...enter, 'env', ...variables, node, join(project, SWAPFS_IN_PROJECT), ...words];
}

export const runCommand = (checkout, backing, flags) =>
  swapfsCommand(checkout, backing, 'run', '--quiet', ...flags, ...checkout.flags, '--');

/** What a swapfs mount offers a measurement. `flush` makes ext4 hand what it has cached to the daemon. */
async function controls(checkout, backing, root) {
  const { enter } = checkout;
  const isExt4 = mountAt(root)?.type === 'ext4';
  const directory = isExt4
    ? JSON.parse(await run(...swapfsCommand(checkout, backing, 'status', '--json', root))).controlDirectory
    : join(root, '.swap');
  const flush = isExt4 ? () => run('sync', '-f', root) : undefined;
  const status = async () => JSON.parse(await run(...enter, 'cat', join(directory, 'status.json')));
  const pageOut = async () => {
    await flush?.();
    await run(...enter, ...shell('echo pageout > "$1"', join(directory, 'ctl')));
  };
  return { pid: (await status()).pid, status, pageOut, flush };
}

export async function mountSwapfs(checkout, { point, backing, flags }) {
  const swapfs = (...words) => runToEnd(...swapfsCommand(checkout, backing, ...words));
  const mountSeconds = await timed(() => swapfs('mount', point, ...flags, ...checkout.flags));
  const unmount = () => swapfs('umount', '--lazy', point);
  try {
    return { ...(await controls(checkout, backing, point)), mountSeconds, unmount };
  } catch (error) {
    await unmount();
    throw error;
  }
}

/** Runs a command that prints `count` lines and then waits until its input ends, which `release` brings about. */
async function hold(command, count) {
  const [program, ...args] = command.map(String);
  const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  const ended = once(child, 'exit');
  const release = async () => {
    child.stdin.destroy();
    await ended;
  };
  const lines = [];
  for await (const line of createInterface({ input: child.stdout })) {
    if (lines.push(line) === count) return { lines, release };
  }
  await release();
  throw new Error(`${program} ended early`);
}

/** Keeps a `swapfs run` waiting, so that its TMPDIR can be measured from outside. */
export async function holdRun(checkout, { backing, flags }) {
  const waiting = shell('printf "%s\\n" "$TMPDIR" "$(stat -c %m "$TMPDIR")"; exec cat');
  const { lines, release } = await hold([...runCommand(checkout, backing, flags), ...waiting], 2);
  const [point, root] = lines;
  try {
    return { ...(await controls(checkout, backing, root)), point, unmount: release };
  } catch (error) {
    await release();
    throw error;
  }
}

/**
 * The checkout as the user `nobody` runs it. That user may have no access to /dev/fuse, Node, the checkout or load.c,
 * so a mount namespace provides them under `point`. It lasts until `release`.
 */
export async function asNobody(checkout, { point, backing }) {
  const script = `
    mount -t tmpfs -o mode=755 bench "$1"; cd "$1"; mkdir project; touch node load; mknod -m 666 fuse c 10 229
    mount --bind "$2" project; mount --bind "$3" node; mount --bind "$4" load; mount --bind fuse /dev/fuse
    "$5"; echo $$; exec cat`;
  chownSync(backing, NOBODY, NOBODY);
  const { lines, release } = await hold(
    ['unshare', '-m', ...shell(script, point, checkout.project, checkout.node, LOAD, DROP_OTHER_MOUNTS)],
    1,
  );
  const [project, node, loadProgram] = ['project', 'node', 'load'].map((name) => join(point, name));
  return { ...checkout, project, node, loadProgram, enter: ['nsenter', '-t', lines[0], '-m', ...AS_NOBODY], release };
}
