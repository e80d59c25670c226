import type { Command } from 'commander';
import { SwapfsError } from '../../base/errors.js';
import { printable } from '../../base/escape.js';
import { absolutePath } from '../../host/real-path.js';
import type { MountOptions } from '../../options/mount-options.js';
import { normalizeKey } from '../../options/option-names.js';
import { findSetting, lookUpSetting, SETTINGS, type Setting, USUAL_KEYS } from '../../options/settings.js';
import { defaultSettingsPath, readSettingsLines, writeSettingsLines } from '../../options/settings-file.js';
import {
  type Assignment,
  formatLine,
  keyOfLine,
  parseLine,
  parseSettings,
  requireKnownVersion,
} from '../../options/settings-text.js';
import { parsingUsage } from '../mount-flags.js';
import { print, say } from '../views/terminal.js';

function sets(line: string, keys: readonly string[]): boolean {
  const key = keyOfLine(line);
  return key !== undefined && keys.map(normalizeKey).includes(normalizeKey(key));
}

/** The setting's key, and for a switch the opposite key too. */
function keysOf({ key, option }: Setting): string[] {
  return option === 'swap' ? [key] : SETTINGS.filter((other) => other.option === option).map((other) => other.key);
}

/** Normalizes a value, so that equivalent settings print alike. `asked` is one of `keysOf(saved)`. */
function canonical(saved: Setting, value: string, asked: Setting): string {
  if (saved.key === 'swap') return value;
  const options: MountOptions = {};
  saved.apply(options, value);
  const parsed = options[saved.option];
  if (saved.placeholder === 'SIZE') return value.replace(/\s/g, '').toUpperCase().replace('I', 'i');
  return String(asked.key.startsWith('no-') ? parsed === false : parsed);
}

function get(path: string, key: string | undefined): void {
  const wanted = key === undefined ? undefined : parsingUsage('config get', () => findSetting(key));
  const lines = readSettingsLines(path, true);
  parseSettings(lines, path);
  const found = lines
    .flatMap((line) => parseLine(line) ?? [])
    .flatMap((assignment): Assignment[] => {
      const saved = lookUpSetting(assignment.key);
      if (!saved || (wanted && !keysOf(wanted).includes(saved.key))) return [];
      return [{ key: saved.key, value: canonical(saved, assignment.value, wanted ?? saved) }];
    });
  if (found.length === 0 && wanted) throw new SwapfsError('ENOENT', `${wanted.key} is not set in ${path}`);
  if (found.length === 0) say(`nothing is saved in ${path}`);
  for (const assignment of found) print(printable(wanted ? assignment.value : formatLine(assignment)));
}

/** Puts `added` where the first line for one of `keys` was, and leaves every other line as it is. */
async function replaceLines(path: string, keys: readonly string[], added: readonly string[]): Promise<void> {
  const lines = readSettingsLines(path, true);
  requireKnownVersion(lines, path);
  const first = lines.findIndex((line) => sets(line, keys));
  if (first < 0 && added.length === 0) return;
  const kept = lines.filter((line) => !sets(line, keys));
  await writeSettingsLines(path, kept.toSpliced(first < 0 ? kept.length : first, 0, ...added));
}

async function set(path: string, key: string, words: readonly string[]): Promise<void> {
  const setting = parsingUsage('config set', () => findSetting(key));
  const given = setting.key === 'swap' ? words : [words.join(' ')];
  const options = {};
  for (const value of given) parsingUsage(setting.key, () => setting.apply(options, value));
  const values =
    setting.key === 'swap' ? given.map((spec) => (spec.startsWith('~/') ? spec : absolutePath(spec))) : given;
  const lines = values.map((value) => formatLine({ key: setting.key, value }));
  // Setting `swap` removes `no-swap`, and the other way round.
  await replaceLines(path, 'swap' in options ? ['swap', 'no-swap'] : keysOf(setting), lines);
}

async function unset(path: string, key: string): Promise<void> {
  // A misspelt key can be removed from the file too.
  const isInFile = normalizeKey(key) !== 'version' && readSettingsLines(path, true).some((line) => sets(line, [key]));
  const isMisspelt = isInFile && !lookUpSetting(key);
  await replaceLines(path, isMisspelt ? [key] : keysOf(parsingUsage('config unset', () => findSetting(key))), []);
}

export function defineConfig(program: Command): void {
  const config = program
    .command('config')
    .description('show or change the saved defaults, which apply from the next mount on')
    .option('--config <FILE>', 'the settings file')
    .addHelpText('after', `\nKeys: ${USUAL_KEYS.join(', ')}`);
  const define = (name: string, description: string): Command =>
    config
      .command(name, { isDefault: name === 'get' })
      .description(description)
      .option('--config <FILE>', 'the settings file');
  type Flags = { config?: string };
  const pathIn = (flags: Flags): string => flags.config ?? config.opts<Flags>().config ?? defaultSettingsPath();

  define('get', 'print one setting, or all')
    .alias('list')
    .argument('[KEY]')
    .action((key: string | undefined, flags: Flags) => get(pathIn(flags), key));
  define('set', 'save a setting; swap takes several values')
    .argument('<KEY>')
    .argument('<VALUE...>')
    .action((key: string, values: string[], flags: Flags) => set(pathIn(flags), key, values));
  define('unset', 'remove a setting')
    .argument('<KEY>')
    .action((key: string, flags: Flags) => unset(pathIn(flags), key));
}
