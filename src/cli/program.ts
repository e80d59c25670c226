/** Picks the command, loads it alone, and turns its failure into a message and an exit status. */
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Command } from 'commander';
import { codeOf, reasonOf } from '../base/errors.js';
import { printable } from '../base/escape.js';
import { commander } from './commander.js';
import { UsageError } from './mount-flags.js';
import { say, write } from './views/terminal.js';

const FAILED = 1;
const WRONG_USAGE = 2;

/** The commands, in the order in which the help lists them. */
const COMMANDS: Readonly<Record<string, () => Promise<(program: Command) => void>>> = {
  mount: async () => (await import('./commands/mount.js')).defineMount,
  umount: async () => (await import('./commands/umount.js')).defineUmount,
  run: async () => (await import('./commands/run.js')).defineRun,
  list: async () => (await import('./commands/list.js')).defineList,
  status: async () => (await import('./commands/status.js')).defineStatus,
  top: async () => (await import('./commands/top.js')).defineTop,
  metrics: async () => (await import('./commands/metrics.js')).defineMetrics,
  ctl: async () => (await import('./commands/ctl.js')).defineCtl,
  check: async () => (await import('./commands/check.js')).defineCheck,
  swapon: async () => (await import('./commands/swapon.js')).defineSwapon,
  swapoff: async () => (await import('./commands/swapoff.js')).defineSwapoff,
  explain: async () => (await import('./commands/explain.js')).defineExplain,
  map: async () => (await import('./commands/map.js')).defineMap,
  'volume-plugin': async () => (await import('./commands/volume-plugin.js')).defineVolumePlugin,
  'csi-driver': async () => (await import('./commands/csi-driver.js')).defineCsiDriver,
  config: async () => (await import('./commands/config.js')).defineConfig,
  doctor: async () => (await import('./commands/doctor.js')).defineDoctor,
  completion: async () => (await import('./commands/completion.js')).defineCompletion,
};

function safeMessage(text: string): string {
  const lines = text.split('\n').map(printable);
  return lines.join('\n').replace(/^error:/, 'swapfs:');
}

async function createProgram(names: readonly string[]): Promise<Command> {
  const manifest = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  const program = new commander.Command('swapfs')
    .description(manifest.description)
    .version(manifest.version)
    .enablePositionalOptions()
    .exitOverride()
    .configureOutput({ writeOut: write, outputError: (text, writeError) => writeError(safeMessage(text)) });
  for (const define of await Promise.all(names.map((name) => COMMANDS[name]()))) define(program);
  return program;
}

async function dispatch(args: readonly string[]): Promise<void> {
  const name = args[0] === 'unmount' ? 'umount' : args[0];
  const isCommand = Object.hasOwn(COMMANDS, name);
  // mount(8) runs `swapfs SOURCE DIR -o OPTIONS`.
  if (!isCommand && args.length === 4 && args[2] === '-o') {
    const { mountAsHelper } = await import('./mount-helper.js');
    return mountAsHelper(args);
  }
  // Help, completion and the suggestion for a misspelt command need every command loaded.
  const program = await createProgram(isCommand && name !== 'completion' ? [name] : Object.keys(COMMANDS));
  await program.parseAsync(args, { from: 'user' });
}

export async function runProgram(args: readonly string[]): Promise<void> {
  try {
    await dispatch(args);
  } catch (error) {
    if (process.env.DEBUG) createRequire(import.meta.url)('debug')('swapfs:cli')('%O', error);
    if (error instanceof commander.CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
      return;
    }
    say(reasonOf(error));
    process.exitCode = error instanceof UsageError ? WRONG_USAGE : FAILED;
    // A thread may still be waiting in the stuck mount, and would keep the event loop alive.
    if (codeOf(error) === 'ETIMEDOUT') process.exit();
  }
}
