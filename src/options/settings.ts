/** The mount options by name. Flags, the settings file and `mount -o` all read this one table. */

import { invalid } from '../base/errors.js';
import { parseBytes } from '../base/size.js';
import { parsePagesOrShare } from '../host/usable-memory.js';
import { parseSwapSpec } from '../storage/swap-spec.js';
import type { MountOptions } from './mount-options.js';
import { MOST_FILES } from './mount-options.js';
import { unknownKey } from './option-names.js';

export interface Setting {
  readonly key: string;
  /** What stands for the value in help. A switch has none. */
  readonly placeholder?: string;
  readonly help: string;
  /** Checks a value and puts it into the options. */
  readonly apply: (options: MountOptions, value: string) => void;
}

type Switch = 'overcommit' | 'encrypt' | 'writebackCache' | 'allowOther' | 'force';

function parseSwitch(value: string): boolean {
  if (/^(true|yes|on|1)$/i.test(value)) return true;
  if (/^(false|no|off|0)$/i.test(value)) return false;
  throw invalid(`"${value}" is neither true nor false`);
}

function parseChoice<Choice extends string>(value: string, choices: readonly Choice[]): Choice {
  const choice = choices.find((candidate) => candidate === value.toLowerCase());
  if (!choice) throw invalid(`"${value}" is not one of ${choices.join(', ')}`);
  return choice;
}

/** A count, which may have a binary suffix as tmpfs's `nr_inodes` does. */
function parseCount(value: string): number {
  const count = /^\d+[kmg]?$/i.test(value) ? parseBytes(value) : 0;
  if (count === 0) throw invalid(`"${value}" is not a count such as 5000 or 2M`);
  if (count > MOST_FILES) throw invalid(`"${value}" is more than the limit of ${MOST_FILES}`);
  return count;
}

function checkedSize(value: string): string {
  parsePagesOrShare(value);
  return value;
}

function checkedCapacity(value: string): string {
  if (parsePagesOrShare(value) === 0) throw invalid(`"${value}" is less than one page, 4K`);
  return value;
}

function valued<Field extends keyof MountOptions>(
  key: string,
  placeholder: string,
  field: Field,
  parse: (value: string) => MountOptions[Field],
  help: string,
): Setting {
  const apply = (options: MountOptions, value: string): void => {
    options[field] = parse(value);
  };
  return { key, placeholder, help, apply };
}

function switched(key: string, field: Switch, help: string): Setting {
  return { ...valued(key, '', field, parseSwitch, help), placeholder: undefined };
}

const BOTH_SWAP_SETTINGS = 'swap and no-swap exclude each other; give one of them';

export const SETTINGS: readonly Setting[] = [
  {
    key: 'swap',
    placeholder: 'SPEC',
    help: 'a swap file, PATH[:SIZE][:pri=N]; repeatable (default: one sparse file under /var/tmp)',
    apply(options, value) {
      parseSwapSpec(value);
      if (options.swap === false) throw invalid(BOTH_SWAP_SETTINGS);
      options.swap = [...(options.swap ?? []), value];
    },
  },
  {
    key: 'no-swap',
    help: 'RAM only, until a swapon',
    apply(options, value) {
      if (!parseSwitch(value)) return;
      if (options.swap) throw invalid(BOTH_SWAP_SETTINGS);
      options.swap = false;
    },
  },
  valued(
    'memory',
    'SIZE',
    'memory',
    checkedSize,
    'the RAM pool, such as 512M or 25%; 0 sends every access to swap (default: 256M)',
  ),
  valued(
    'size',
    'SIZE',
    'size',
    checkedCapacity,
    'a cap on the total capacity, which also sizes the default swap file',
  ),
  valued(
    'page-out',
    'WHEN',
    'pageOut',
    (value) => parseChoice(value, ['close', 'pressure'] as const),
    'when dirty pages get slots: close or pressure (default: close)',
  ),
  switched('overcommit', 'overcommit', 'reserve room at the first write, not when the size is set'),
  switched('encrypt', 'encrypt', 'encrypt and authenticate slots with a key that lives only in memory'),
  valued(
    'driver',
    'NAME',
    'driver',
    (value) => parseChoice(value, ['auto', 'direct', 'fuse-native'] as const),
    'auto, direct or fuse-native (default: auto)',
  ),
  switched('writeback-cache', 'writebackCache', 'let the kernel batch small writes; ENOSPC may then come at close'),
  valued('max-files', 'N', 'maxFiles', parseCount, 'the most files that the mount takes (default: up to 4M)'),
  switched('allow-other', 'allowOther', 'let other users in, subject to file permissions'),
  switched('force', 'force', 'allow block devices as swap files'),
];

/** `Page_Out`, `page out`, `pageOut` and `--page-out` are all the same key. */
export function normalizeKey(key: string): string {
  return key.toLowerCase().replace(/[\s_-]/g, '');
}

export function lookUpSetting(key: string): Setting | undefined {
  return SETTINGS.find((setting) => normalizeKey(setting.key) === normalizeKey(key));
}

export function findSetting(key: string): Setting {
  const setting = lookUpSetting(key);
  if (setting) return setting;
  throw unknownKey(key, [...SETTINGS.map((known) => known.key), 'version']);
}
