import { mkdir, mkdtemp, realpath, rmdir } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import type { Command } from 'commander';
import { withContext } from '../../base/errors.js';
import { formatPages } from '../../base/size.js';
import type { Status } from '../../control/status-types.js';
import { FILESYSTEM_TYPE, mountAt, mountTable } from '../../host/mount-table.js';
import { readStatus } from '../../mount/client.js';
import { userDirectory } from '../../mount/default-swap.js';
import { type Daemon, launch } from '../../mount/launch.js';
import { planMount } from '../../mount/mount-plan.js';
import { isDead } from '../../mount/mount-point.js';
import { clearDeadMount } from '../../mount/unmount.js';
import type { MountOptions } from '../../options/mount-options.js';
import { loadSettings } from '../../options/settings-file.js';
import { formatSwapSpec, parseSwapSpec } from '../../storage/swap-spec.js';
import { addMountFlags, UsageError } from '../mount-flags.js';
import { Supervisor } from '../supervisor.js';
import { say } from '../views/terminal.js';

const PREFIX = 'run-';

interface RunFlags {
  readonly config?: string;
  readonly quiet?: boolean;
}

/** Several runs may start from the same saved settings, so each gets its own files beside the saved ones. */
function privateSwap(saved: MountOptions, mountPoint: string): { specs: string[]; ownPaths: string[] } {
  const ownPaths: string[] = [];
  const specs = (saved.swap || []).map((text) => {
    const spec = parseSwapSpec(text);
    if (spec.slotCount === undefined || spec.path.startsWith('/dev/')) return text;
    const path = `${spec.path}.${basename(mountPoint)}`;
    ownPaths.push(path);
    return formatSwapSpec({ ...spec, path });
  });
  return { specs, ownPaths };
}

async function removeIfDead(mountPoint: string, saved: MountOptions): Promise<void> {
  if (mountAt(mountPoint)?.type === FILESYSTEM_TYPE && (await isDead(mountPoint))) {
    await clearDeadMount(mountPoint, privateSwap(saved, mountPoint).ownPaths).catch(() => undefined);
    await rmdir(mountPoint).catch(() => undefined);
  }
}

function peakLine({ peak, memory }: Status): string {
  const pool = `${formatPages(peak.residentPages)} of ${formatPages(memory.limitPages)}`;
  return `peak use: files ${formatPages(peak.reservedPages)}, RAM pool ${pool}, swap ${formatPages(peak.usedSlots)}`;
}

/** A signal, unlike an unmount, also ends a mount that the command's leftover children keep busy. */
async function stop(daemon: Daemon): Promise<void> {
  daemon.process.ref();
  daemon.process.channel?.ref();
  daemon.process.kill('SIGTERM');
  await daemon.ended;
}

async function run(command: readonly string[], flags: MountOptions, { config, quiet }: RunFlags): Promise<void> {
  if (command[0] === '') throw new UsageError('run: the command is an empty string');
  const supervisor = new Supervisor();
  const saved = loadSettings(config);
  const parent = await realpath(userDirectory());
  for (const { point } of mountTable()) {
    if (dirname(point) === parent && basename(point).startsWith(PREFIX)) await removeIfDead(point, saved);
  }
  const directory = await mkdtemp(join(parent, PREFIX));
  let daemon: Daemon | undefined;
  let status: number;
  try {
    const swap = saved.swap && privateSwap(saved, directory).specs;
    daemon = await launch(directory, planMount({ ...saved, swap, ...flags, removeMountPoint: true }, say), true, say);
    // A level down, so that the command finds an empty directory, without `.swap`.
    const TMPDIR = join(directory, 'tmp');
    await mkdir(TMPDIR).catch((error: unknown) => {
      throw withContext(error, 'cannot make the directory for TMPDIR');
    });
    status = await supervisor.run(command, { ...process.env, TMPDIR });
    if (!quiet) say(await readStatus(directory).then(peakLine, () => 'the mount ended before the command did'));
  } finally {
    if (daemon) await stop(daemon);
    await removeIfDead(directory, saved);
    await rmdir(directory).catch(() => undefined);
  }
  supervisor.exit(status);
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
    .action((words: string[], options: RunFlags) => run(words, flags, options));
}
