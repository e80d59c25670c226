import { type Command, Option } from 'commander';
import { reasonOf } from '../base/errors.js';
import type { MountOptions } from '../options/mount-options.js';
import { SETTINGS } from '../options/settings.js';

/** Thrown for wrong usage, which ends with status 2. */
export class UsageError extends Error {}

/** Runs `parse`, and takes any failure as wrong usage of `what`. */
export function parsingUsage<Result>(what: string, parse: () => Result): Result {
  try {
    return parse();
  } catch (error) {
    throw new UsageError(`${what}: ${reasonOf(error)}`);
  }
}

/** Gives a command the mount options and `--config`. The returned object fills as the command line is parsed. */
export function addMountFlags(command: Command): MountOptions {
  const flags: MountOptions = {};
  for (const { key, placeholder, help, apply } of SETTINGS) {
    const add = (option: Option, value?: string): void => {
      command.addOption(option).on(`option:${option.name()}`, (given: string) => {
        parsingUsage(`--${option.name()}`, () => apply(flags, value ?? given));
      });
    };
    if (placeholder) add(new Option(`--${key} <${placeholder}>`, help));
    else add(new Option(`--${key}`, help), 'true');
    if (!placeholder && !key.startsWith('no-')) add(new Option(`--no-${key}`).hideHelp(), 'false');
  }
  command.option('--config <FILE>', 'read saved defaults from this file');
  command.addHelpText('after', '\nA saved switch is turned off with --no-, as in --no-encrypt.');
  return flags;
}
