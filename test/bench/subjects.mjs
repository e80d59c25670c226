// The filesystems under test. Each measurement gets a new one, over a new directory of the same disk.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { mountAt } from '../../dist/host/mount-table.js';
import { withDirectory } from './disks.mjs';
import { kept } from './inputs.mjs';
import { settings } from './settings.mjs';
import { LOAD, LOAD_IN_PROJECT, PROJECT, run, runToEnd, SWAPFS, SWAPFS_IN_PROJECT, shell } from './tools.mjs';

const EXAMPLES = '/usr/share/doc/libfuse3-dev/examples';
const NOBODY = 65534;
const AS_NOBODY = ['setpriv', '--reuid', NOBODY, '--regid', NOBODY, '--clear-groups'];
const SYSTEM_SWAP_SIZE = '4G';
const HIGHEST_SWAP_PRIORITY = 32767;

function profilingVariables() {
  const { nodeOptions = '', profiles } = settings;
  if (!profiles) return nodeOptions ? [`NODE_OPTIONS=${nodeOptions}`, `SWAPFS_NODE_OPTIONS=${nodeOptions}`] : [];
  const profiler = JSON.stringify(join(PROJECT, 'test/bench/profiler.cjs'));
  return [`SWAPFS_NODE_OPTIONS=${nodeOptions} --require ${profiler}`, `BENCH_PROFILES=${profiles}`];
}

/** A swapfs command with no settings file, and with its default swap file in `backing`. */
function swapfsCommand(backing, words, { main = SWAPFS, node = process.execPath } = {}) {
  return ['env', `XDG_CONFIG_HOME=${backing}`, `SWAPFS_DIR=${backing}`, ...profilingVariables(), node, main, ...words];
}

const runCommand = (backing, flags, paths) =>
  swapfsCommand(backing, ['run', '--quiet', ...flags, ...settings.flags, '--'], paths);
const ofBaseline = () => ({ main: join(settings.baseline, SWAPFS_IN_PROJECT) });

/** What a swapfs mount offers a measurement. `enter` is the words that give a command access to the mount. */
async function controls(root, enter = []) {
  const status = async () => JSON.parse(await run(...enter, 'cat', join(root, '.swap/status.json')));
  const pageOut = () => run(...enter, ...shell('echo pageout > "$1"', join(root, '.swap/ctl')));
  return { pid: (await status()).pid, status, pageOut };
}

async function mountSwapfs(point, backing, flags, paths) {
  await runToEnd(...swapfsCommand(backing, ['mount', point, ...flags], paths));
  const unmount = () => runToEnd(...swapfsCommand(backing, ['umount', '--lazy', point], paths));
  return { ...(await controls(point)), unmount };
}

/** Keeps a `swapfs run` waiting, so that its TMPDIR can be measured from outside. */
async function holdRun(command, enterFrom = () => []) {
  const waiting = shell('printf "%s\\n" $$ "$TMPDIR" "$(stat -c %m "$TMPDIR")"; exec cat');
  const [program, ...args] = [...command, ...waiting].map(String);
  const child = spawn(program, args, { stdio: ['pipe', 'pipe', 'inherit'] });
  const ended = once(child, 'exit');
  const unmount = async () => {
    child.stdin.destroy();
    await ended;
  };
  try {
    const lines = [];
    for await (const line of createInterface({ input: child.stdout })) if (lines.push(line) === 3) break;
    const [pid, point, root] = lines;
    if (!root) throw new Error('swapfs run did not start its command');
    const enter = enterFrom(pid);
    return { ...(await controls(root, enter)), point, enter, unmount };
  } catch (error) {
    await unmount();
    throw error;
  }
}

/** The user may have no access to /dev/fuse, Node or this checkout, so a mount namespace provides all three. */
async function holdRunAsNobody({ point, backing, flags }) {
  const prepare = `
    mount -t tmpfs -o mode=755 bench "$1"; cd "$1"; mkdir project; touch node; mknod -m 666 fuse c 10 229
    mount --bind "$2" project; mount --bind "$3" node; mount --bind fuse /dev/fuse
    findmnt -lno TARGET -t fuse.swapfs | xargs -rd '\\n' umount -cl || true # Or other mounts could not end meanwhile.
    shift 3; exec "$@"`;
  chownSync(backing, NOBODY, NOBODY);
  const paths = { node: join(point, 'node'), main: join(point, 'project', SWAPFS_IN_PROJECT) };
  const command = shell(prepare, point, PROJECT, process.execPath, ...AS_NOBODY, ...runCommand(backing, flags, paths));
  const held = await holdRun(['unshare', '-m', ...command], (pid) => ['nsenter', '-t', pid, '-m', ...AS_NOBODY]);
  return { ...held, loadProgram: join(point, 'project', LOAD_IN_PROJECT) };
}

/** A daemon that stays in the foreground, so that its CPU time can be read. */
async function serve(point, program, ...args) {
  const child = spawn(program, args, { stdio: ['ignore', 'ignore', 'inherit'] });
  await once(child, 'spawn');
  const ended = once(child, 'exit');
  while (!mountAt(point)) {
    if (child.exitCode !== null || child.signalCode !== null) throw new Error(`${program} did not mount`);
    await delay(20);
  }
  const unmount = async () => {
    await runToEnd('fusermount3', '-uz', point).finally(() => child.kill());
    await ended;
  };
  return { pid: child.pid, unmount };
}

async function servePassthroughLl({ point, backing }) {
  const program = await kept('passthrough_ll', async (path) => {
    const flags = (await run('pkg-config', 'fuse3', '--cflags', '--libs')).trim().split(/\s+/);
    await run('cc', '-O2', join(EXAMPLES, 'passthrough_ll.c'), '-o', path, ...flags);
  });
  return serve(point, program, '-f', '-o', `source=${backing}`, point);
}

async function serveGocryptfs({ point, backing }) {
  const password = join(backing, '../password');
  writeFileSync(password, 'benchmark');
  await run('gocryptfs', '-q', '-init', '-scryptn', 10, '-passfile', password, backing);
  return serve(point, 'gocryptfs', '-q', '-fg', '-passfile', password, backing, point);
}

async function mountTmpfs({ point }) {
  await run('mount', '-t', 'tmpfs', 'bench', point);
  return { unmount: () => runToEnd('umount', '-l', point) };
}

async function mountTmpfsWithSwap({ point, backing }) {
  const file = join(backing, 'system.swap');
  writeFileSync(file, '', { mode: 0o600 });
  await run('fallocate', '-l', SYSTEM_SWAP_SIZE, file);
  await run('mkswap', file);
  const tmpfs = await mountTmpfs({ point });
  await runToEnd('swapon', '--priority', HIGHEST_SWAP_PRIORITY, file);
  return { maySwap: true, unmount: () => tmpfs.unmount().finally(() => runToEnd('swapoff', file)) };
}

const viaRun = (...own) => ({
  label: `\`${['swapfs run', ...own].join(' ')}\``,
  wrapper: (backing) => runCommand(backing, own),
  open: ({ backing, flags }) => holdRun(runCommand(backing, [...own, ...flags])),
});

const viaMount = (...own) => ({
  label: `\`${['swapfs mount', ...own].join(' ')}\``,
  open: ({ point, backing, flags }) => mountSwapfs(point, backing, [...own, ...flags, ...settings.flags]),
});

/** `open` sets a subject up. One with a `wrapper` can also be started by the command that uses it. */
export const SUBJECTS = {
  run: viaRun(),
  'run-writeback': viaRun('--writeback-cache'),
  'run-user': { label: '`swapfs run` without root', open: holdRunAsNobody },
  mount: viaMount(),
  encrypt: viaMount('--encrypt'),
  'fuse-native': viaMount('--driver', 'fuse-native'),
  baseline: {
    label: 'baseline',
    wrapper: (backing) => swapfsCommand(backing, ['run', '--quiet', '--'], ofBaseline()),
    open: ({ point, backing, flags }) => mountSwapfs(point, backing, flags, ofBaseline()),
  },
  directory: { label: 'directory', open: ({ backing }) => ({ point: backing }) },
  tmpfs: { label: 'tmpfs', open: mountTmpfs },
  'tmpfs-swap': { label: 'tmpfs with system swap', open: mountTmpfsWithSwap },
  bindfs: {
    label: 'bindfs',
    open: ({ point, backing }) => serve(point, 'bindfs', '-f', '-o', 'big_writes', backing, point),
  },
  passthrough_ll: { label: '`passthrough_ll`', open: servePassthroughLl },
  'empty-server': {
    label: 'a server in C that does nothing',
    open: ({ point }) => serve(point, join(PROJECT, 'test/build/empty-server'), point),
  },
  gocryptfs: { label: 'gocryptfs', open: serveGocryptfs },
  'pass-through': {
    label: 'pass-through on fuse-native',
    open: ({ point, backing }) =>
      serve(point, process.execPath, join(PROJECT, 'test/bench/pass-through.mjs'), backing, point),
  },
};

export const labelOf = (subject) => SUBJECTS[subject].label;

export function withSubject(subject, use, { flags = [], parent = settings.directory } = {}) {
  return withDirectory(parent, async (home) => {
    const [point, backing] = [join(home, 'mount'), join(home, 'backing')];
    mkdirSync(point);
    mkdirSync(backing);
    const opened = await SUBJECTS[subject].open({ point, backing, flags });
    const { enter = [], loadProgram = LOAD } = opened;
    /** Lets the last workload's deferred writes finish, so that they fall on no other. */
    const settle = async () => {
      await opened.status?.();
      await run('sync', '-f', home);
    };
    /** Runs a command of load.c as the mount's user. Returns its seconds, and the share of the work that it did. */
    const client = async (...args) => {
      const [seconds, share] = (await run(...enter, loadProgram, ...args)).split(' ').map(Number);
      return { seconds, share };
    };
    try {
      return await use({ point, backing, enter, settle, client, ...opened });
    } finally {
      await opened.unmount?.();
    }
  });
}

/** Lends the words that give a command a TMPDIR on the subject. For swapfs they also start and end the daemon. */
export function withWrapper(subject, parent, use) {
  const { wrapper } = SUBJECTS[subject];
  if (wrapper) return withDirectory(parent, (backing) => use({ words: wrapper(backing) }));
  const wrap = ({ point, pid, maySwap }) => {
    if (pid) throw new Error('its daemon would be outside the measurement');
    return use({ words: ['env', `TMPDIR=${point}`], maySwap });
  };
  return withSubject(subject, wrap, { parent });
}
