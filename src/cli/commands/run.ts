import { rmdir } from 'node:fs/promises';
import type { Command } from 'commander';
import { reasonOf } from '../../base/errors.js';
import { JOB_DEFAULTS, privateSwap } from '../../mount/job-defaults.js';
import { type Daemon, launch, stopDaemon } from '../../mount/launch.js';
import { planMount } from '../../mount/mount-plan.js';
import { clearDeadRuns, clearRun, makeRunDirectory } from '../../mount/run-directory.js';
import { hiddenWorkingDirectory, makeScratchDirectories, resolveTargets } from '../../mount/scratch-directories.js';
import type { MountOptions } from '../../options/mount-options.js';
import { loadSettings } from '../../options/settings-file.js';
import { addMountFlags, UsageError } from '../mount-flags.js';
import { Supervisor } from '../supervisor.js';
import { losses, peakUse, refusals } from '../views/run-line.js';
import { say } from '../views/terminal.js';

/** The status of a run whose command succeeded, although the mount lost some of its data. */
const LOST_DATA = 1;

interface RunFlags {
  readonly at?: readonly string[];
  readonly config?: string;
  readonly quiet?: boolean;
}

interface Ending {
  /** The last line to print. */
  readonly line: string;
  readonly hasLostData: boolean;
}

/** Ends the mount. Even a quiet run says why its command may have failed. */
async function finish(daemon: Daemon, saved: MountOptions, options: MountOptions, isQuiet: boolean): Promise<Ending> {
  let parts: (string | undefined)[];
  let loss: string | undefined;
  try {
    const status = await stopDaemon(daemon);
    const hasDied = !status && daemon.process.exitCode !== 0;
    loss = hasDied
      ? 'the mount ended before the command did: its daemon died, and its files were lost'
      : status && losses(status);
    const use = status ? peakUse(status) : 'the mount ended before the command did';
    const refused = status && refusals(status, options);
    parts = [isQuiet || hasDied ? undefined : use, refused, loss];
    if ((refused || loss) && status?.log) parts.push(`see ${status.log}`);
  } catch (error) {
    parts = [`${reasonOf(error)}; it was killed`];
  }
  if (daemon.process.exitCode !== 0) await clearRun(daemon.mountPoint, saved);
  return { line: parts.filter(Boolean).join('; '), hasLostData: loss !== undefined };
}

async function run(words: readonly string[], flags: MountOptions, { at = [], config, quiet }: RunFlags): Promise<void> {
  if (words[0] === '') throw new UsageError('run: the command is an empty string');
  if (at.includes('')) throw new UsageError('--at: the directory is an empty string');
  const supervisor = new Supervisor();
  const saved = loadSettings(config);
  const options = { ...JOB_DEFAULTS, ...saved, ...flags };
  const targets = await resolveTargets(at);
  const hidden = hiddenWorkingDirectory(targets);
  if (hidden && !quiet) say(`--at hides the working directory ${hidden}; only relative paths still reach it`);
  await clearDeadRuns(saved);

  const isShared = Boolean(options.allowOther);
  const directory = makeRunDirectory(isShared);
  let daemon: Daemon | undefined;
  let status: number | undefined;
  try {
    const swap = flags.swap ?? (saved.swap && privateSwap(saved, directory).specs);
    // Others may pass through the root, but make files only in the scratch directories.
    const plan = planMount({ ...options, swap, rootMode: 0o755, removeMountPoint: true }, say);
    daemon = await launch(directory, plan, true, say);
    const { temporary, view, undo } = await makeScratchDirectories(directory, targets, isShared);
    const env = { ...process.env, TMPDIR: temporary, TMP: temporary, TEMP: temporary };
    status = await supervisor.run(words, env, view).catch(async (error: unknown) => {
      await undo();
      throw error;
    });
  } finally {
    const ending = daemon && (await finish(daemon, saved, options, Boolean(quiet)));
    if (ending?.line && status !== undefined) say(ending.line);
    if (ending?.hasLostData && status === 0) status = LOST_DATA;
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
    .option(
      '--at <DIR>',
      'show the command, and nobody else, an empty scratch directory at DIR, such as /tmp; repeatable',
      (directory: string, earlier: string[] = []) => [...earlier, directory],
    )
    .option('--quiet', 'leave out the line of peak use')
    .passThroughOptions()
    .action((words: string[], options: RunFlags) => run(words, flags, options));
}
