import { type ChildProcess, spawn } from 'node:child_process';
import { mkdir, mkdtemp, realpath, rmdir } from 'node:fs/promises';
import { constants } from 'node:os';
import { basename, dirname, join } from 'node:path';
import type { Command } from 'commander';
import type { Status } from '../../control/status-types.js';
import { readStatus } from '../../fuse/client.js';
import { type Daemon, launch } from '../../fuse/launch.js';
import type { MountOptions } from '../../fuse/mount-options.js';
import { planMount } from '../../fuse/mount-plan.js';
import { isDead } from '../../fuse/mount-point.js';
import { FILESYSTEM_TYPE, mountAt, mountTable } from '../../fuse/mount-table.js';
import { clearDeadMount } from '../../fuse/unmount.js';
import { userDirectory } from '../../swap/default-swap.js';
import { codeOf, reasonOf } from '../../swap/errors.js';
import { formatPages } from '../../swap/size.js';
import { formatSwapSpec, parseSwapSpec } from '../../swap/swap-spec.js';
import { addMountFlags } from '../mount-flags.js';
import { loadSettings } from '../settings-file.js';
import { say } from '../terminal.js';

const FORWARDED = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2', 'SIGALRM'] as const;
const PREFIX = 'run-';
// The statuses that shells use.
const NOT_EXECUTABLE = 126;
const NOT_FOUND = 127;
const SIGNALLED = 128;

/** Several runs may start from the same saved settings, so each gets its own files beside the saved ones. */
function withPrivateSwap(saved: MountOptions, suffix: string): MountOptions {
  if (!saved.swap) return saved;
  const swap = saved.swap.map((text) => {
    const spec = parseSwapSpec(text);
    const isTemplate = spec.slotCount !== undefined && !spec.path.startsWith('/dev/');
    return isTemplate ? formatSwapSpec({ ...spec, path: `${spec.path}.${suffix}` }) : text;
  });
  return { ...saved, swap };
}

async function removeIfDead(mountPoint: string): Promise<void> {
  if (mountAt(mountPoint)?.type === FILESYSTEM_TYPE && (await isDead(mountPoint))) {
    await clearDeadMount(mountPoint).catch(() => undefined);
    await rmdir(mountPoint).catch(() => undefined);
  }
}

function peakLine({ peak, memory }: Status): string {
  const pool = `${formatPages(peak.residentPages)} of the ${formatPages(memory.limitPages)} pool`;
  return `peak use: ${formatPages(peak.reservedPages)} of files, ${pool}, ${formatPages(peak.usedSlots)} of swap`;
}

/** Passes signals on to the command. One that comes before the command has started takes its place. */
class Supervisor {
  private child: ChildProcess | undefined;
  private early: NodeJS.Signals | undefined;

  constructor() {
    for (const signal of FORWARDED) {
      process.on(signal, () => {
        if (this.child) this.child.kill(signal);
        else this.early = signal;
      });
    }
  }

  /** Returns the exit status. */
  run([program, ...args]: readonly string[], temporaryDirectory: string): Promise<number> {
    if (this.early) return Promise.resolve(SIGNALLED + constants.signals[this.early]);
    return new Promise((resolve) => {
      this.child = spawn(program, args, { stdio: 'inherit', env: { ...process.env, TMPDIR: temporaryDirectory } });
      this.child.on('exit', (status, signal) =>
        resolve(signal ? SIGNALLED + constants.signals[signal] : (status ?? 1)),
      );
      this.child.on('error', (error) => {
        if (this.child?.pid !== undefined) return;
        say(`cannot run ${program}: ${reasonOf(error)}`);
        resolve(codeOf(error) === 'ENOENT' ? NOT_FOUND : NOT_EXECUTABLE);
      });
    });
  }
}

/** A signal, unlike an unmount, also ends a mount that the command's leftover children keep busy. */
async function stop(daemon: Daemon): Promise<void> {
  daemon.process.ref();
  daemon.process.channel?.ref();
  daemon.process.kill('SIGTERM');
  await daemon.ended;
  await removeIfDead(daemon.mountPoint);
}

async function run(
  command: readonly string[],
  flags: MountOptions,
  { config, quiet }: { config?: string; quiet?: boolean },
): Promise<number> {
  const saved = loadSettings(config);
  const supervisor = new Supervisor();
  const parent = await realpath(userDirectory());
  for (const { point } of mountTable()) {
    if (dirname(point) === parent && basename(point).startsWith(PREFIX)) await removeIfDead(point);
  }
  const directory = await mkdtemp(join(parent, PREFIX));
  let daemon: Daemon | undefined;
  try {
    const options = { ...withPrivateSwap(saved, basename(directory)), ...flags, removeMountPoint: true };
    daemon = await launch(directory, planMount(options, say), true, say);
    // A level down, so that the command finds an empty directory, without `.swap`.
    await mkdir(join(directory, 'tmp'));
    const status = await supervisor.run(command, join(directory, 'tmp'));
    if (!quiet) say(await readStatus(directory).then(peakLine, reasonOf));
    return status;
  } finally {
    if (daemon) await stop(daemon);
    await rmdir(directory).catch(() => undefined);
  }
}

export function defineRun(program: Command): void {
  const command = program
    .command('run')
    .usage('[options] -- CMD...')
    .argument('<CMD...>', 'the command and its arguments');
  const flags = addMountFlags(command);
  command
    .description('run a command with TMPDIR in a private mount, and clean up after it')
    .option('--quiet', 'leave out the line of peak use')
    .passThroughOptions()
    .action(async (words: string[], options: { config?: string; quiet?: boolean }) => {
      process.exitCode = await run(words, flags, options);
    });
}
