#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import createDebug from 'debug';
import { reasonOf } from '../base/errors.js';
import { printable } from '../base/escape.js';
import { defineCheck } from './commands/check.js';
import { defineConfig } from './commands/config.js';
import { defineDoctor } from './commands/doctor.js';
import { defineExplain } from './commands/explain.js';
import { defineMap } from './commands/map.js';
import { defineMount } from './commands/mount.js';
import { defineRun } from './commands/run.js';
import { defineStatus } from './commands/status.js';
import { defineSwapoff } from './commands/swapoff.js';
import { defineSwapon } from './commands/swapon.js';
import { defineTop } from './commands/top.js';
import { defineUmount } from './commands/umount.js';
import { UsageError } from './mount-flags.js';
import { isHelperCall, mountAsHelper } from './mount-helper.js';
import { say } from './views/terminal.js';

const FAILED = 1;
const WRONG_USAGE = 2;

const COMMANDS: readonly ((program: Command) => void)[] = [
  defineMount,
  defineUmount,
  defineStatus,
  defineCheck,
  defineRun,
  defineSwapon,
  defineSwapoff,
  defineExplain,
  defineMap,
  defineTop,
  defineConfig,
  defineDoctor,
];

// A reader such as `head` has seen enough.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') say(`cannot write the output: ${reasonOf(error)}`);
  process.exit(error.code === 'EPIPE' ? undefined : FAILED);
});

const manifest = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
const program = new Command('swapfs')
  .description(manifest.description)
  .version(manifest.version)
  .enablePositionalOptions()
  .exitOverride()
  .configureOutput({
    outputError: (text, write) =>
      write(
        text
          .split('\n')
          .map(printable)
          .join('\n')
          .replace(/^error:/, 'swapfs:'),
      ),
  });
for (const define of COMMANDS) define(program);

try {
  const args = process.argv.slice(2);
  const names = program.commands.flatMap((command) => [command.name(), ...command.aliases()]);
  if (isHelperCall(args, names)) await mountAsHelper(args);
  else await program.parseAsync();
} catch (error) {
  createDebug('swapfs:cli')('%O', error);
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
  } else {
    say(reasonOf(error));
    process.exitCode = error instanceof UsageError ? WRONG_USAGE : FAILED;
  }
}
