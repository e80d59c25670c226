import type { Command } from 'commander';
import { reasonOf } from '../base/errors.js';
import type { MountOptions } from '../options/mount-options.js';
import { SETTINGS, type Setting } from '../options/settings.js';
import { commander } from './commander.js';

/** Thrown for wrong usage, which ends with status 2. */
export class UsageError extends Error {}

/** Runs `parse`, and reports any failure as a usage error about `what`. */
export function parsingUsage<Result>(what: string, parse: () => Result): Result {
  try {
    return parse();
  } catch (error) {
    throw new UsageError(`${what}: ${reasonOf(error)}`);
  }
}

function helpOf({ help, choices, byDefault }: Setting): string {
  return `${help}${choices ? `: ${choices.join(', ')}` : ''}${byDefault ? ` (default: ${byDefault})` : ''}`;
}

/** Gives a command the mount options and `--config`. The returned object fills as the command line is parsed. */
export function addMountFlags(command: Command): MountOptions {
  const flags: MountOptions = {};
  for (const setting of SETTINGS) {
    const { key, placeholder, isListed, apply } = setting;
    const option = new commander.Option(placeholder ? `--${key} <${placeholder}>` : `--${key}`, helpOf(setting));
    command.addOption(option.hideHelp(!isListed)).on(`option:${key}`, (value: string) => {
      parsingUsage(`--${key}`, () => apply(flags, placeholder ? value : 'true'));
    });
  }
  command.option('--config <FILE>', 'read saved defaults from this file');
  command.addHelpText('after', '\nEach switch has an opposite, as in --no-overcommit or --discard.');
  return flags;
}
