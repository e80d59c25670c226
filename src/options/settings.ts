/** The options as keys with text values, which is how flags, the settings file, `-o` and volumes give them. */
import { invalid, reasonOf } from '../base/errors.js';
import type { MountOptions } from './mount-options.js';
import { normalizeKey, unknownKey } from './option-names.js';
import { DECLARATIONS, type OptionDeclaration, type OptionName } from './option-table.js';
import { SWAP_FILES, SWITCH } from './value-kinds.js';

export interface Setting {
  readonly key: string;
  /** The option that it sets. A switch has two keys, such as `encrypt` and `no-encrypt`. */
  readonly option: OptionName;
  /** Whether help lists it. Of the two keys of a switch, that is the one that changes the default. */
  readonly isListed: boolean;
  /** What stands for the value in help. A switch has none. */
  readonly placeholder?: string;
  readonly choices?: readonly string[];
  readonly help: string;
  readonly details?: string;
  readonly byDefault?: string;
  /** Checks a value and puts it into the options. */
  readonly apply: (options: MountOptions, value: string) => void;
}

const BOTH_SWAP_SETTINGS = 'swap and no-swap exclude each other; give one of them';

function addSwapFile(options: MountOptions, value: string): void {
  const added = SWAP_FILES.parse(value) || [];
  if (options.swap === false) throw invalid(BOTH_SWAP_SETTINGS);
  options.swap = [...(options.swap ?? []), ...added];
}

const NO_SWAP: Setting = {
  key: 'no-swap',
  option: 'swap',
  isListed: true,
  help: 'RAM only, until a swapon',
  apply(options, value) {
    if (!SWITCH.parse(value)) return;
    if (options.swap) throw invalid(BOTH_SWAP_SETTINGS);
    options.swap = false;
  },
};

function settingsOf(option: OptionName, { kind, help, details, byDefault }: OptionDeclaration): Setting[] {
  const key = option.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
  const { placeholder, choices } = kind;
  const plain: Setting = {
    key,
    option,
    isListed: byDefault !== 'on',
    placeholder,
    choices,
    help,
    details,
    byDefault,
    apply: (options, value) => Object.assign(options, { [option]: kind.parse(value) }),
  };
  if (kind === SWAP_FILES) return [{ ...plain, apply: addSwapFile }, NO_SWAP];
  if (kind !== SWITCH) return [plain];
  const apply: Setting['apply'] = (options, value) => Object.assign(options, { [option]: !SWITCH.parse(value) });
  return [plain, { key: `no-${key}`, option, isListed: !plain.isListed, help, details, apply }];
}

export const SETTINGS: readonly Setting[] = DECLARATIONS.flatMap((entry) => settingsOf(...entry));

/** The keys that a misspelt one is compared with. */
export const USUAL_KEYS: readonly string[] = SETTINGS.filter(
  ({ key, isListed }) => isListed || !key.startsWith('no-'),
).map(({ key }) => key);

export function lookUpSetting(key: string): Setting | undefined {
  return SETTINGS.find((setting) => normalizeKey(setting.key) === normalizeKey(key));
}

export function findSetting(key: string): Setting {
  const setting = lookUpSetting(key);
  if (setting) return setting;
  throw unknownKey(key, [...USUAL_KEYS, 'version']);
}

/** Throws if the setting is among `seen`, and adds it. The two keys of a switch are one setting. */
export function requireFirstUse(seen: Set<string>, { key, option }: Setting, complaint: string): void {
  // `no-swap = false` may stand beside `swap`.
  const name = option === 'swap' ? key : option;
  if (seen.has(name)) throw invalid(`${key} is ${complaint}`);
  seen.add(name);
}

/** Reads pairs of text, such as the options of a container volume. A switch with an empty value is on. */
export function parseOptionRecord(record: Readonly<Record<string, string>>): MountOptions {
  const options: MountOptions = {};
  const seen = new Set<string>();
  for (const [key, value] of Object.entries(record)) {
    const setting = lookUpSetting(key);
    if (!setting) throw unknownKey(key, USUAL_KEYS);
    requireFirstUse(seen, setting, 'given twice');
    try {
      setting.apply(options, value === '' && !setting.placeholder ? 'true' : value);
    } catch (error) {
      throw invalid(`${setting.key}: ${reasonOf(error)}`);
    }
  }
  return options;
}
