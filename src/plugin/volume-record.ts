/** What defines a volume, and the checks that it passes whether it comes from a request or from the state file. */
import { isAbsolute } from 'node:path';
import { invalid, reasonOf } from '../base/errors.js';
import type { MountOptions } from '../options/mount-options.js';
import { unknownKey } from '../options/option-names.js';
import { lookUpSetting, SETTINGS } from '../options/settings.js';

/** The `-o` options of a volume, as they were given. */
export type VolumeOptions = Readonly<Record<string, string>>;

export interface VolumeRecord {
  readonly name: string;
  readonly options: VolumeOptions;
}

/** The engines' rule for their own volumes. Such a name is one harmless component of a path. */
const NAME = /^[a-zA-Z0-9][a-zA-Z0-9_.-]*$/;
/** Leaves room in a file name for the saved swap file whose name it extends. */
const MAX_NAME_LENGTH = 128;

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function checkedName(name: unknown): string {
  if (typeof name !== 'string') throw invalid('the name of the volume is missing, or is not text');
  if (name.length > MAX_NAME_LENGTH) throw invalid(`the name of a volume has at most ${MAX_NAME_LENGTH} characters`);
  if (NAME.test(name)) return name;
  throw invalid(`"${name}" is not a volume name: start with a letter or digit, and go on with those or "_.-"`);
}

export function checkedRecord(name: unknown, options: unknown): VolumeRecord {
  const given = options ?? {};
  if (!isObject(given)) throw invalid('the options of a volume must be an object');
  for (const [key, value] of Object.entries(given)) {
    if (typeof value !== 'string') throw invalid(`the value of the option "${key}" must be text`);
  }
  return { name: checkedName(name), options: given as VolumeOptions };
}

export function parseVolumeOptions(given: VolumeOptions): MountOptions {
  const options: MountOptions = {};
  const seen = new Set<string>();
  for (const [spelling, value] of Object.entries(given)) {
    const setting = lookUpSetting(spelling);
    if (!setting) {
      throw unknownKey(
        spelling,
        SETTINGS.map(({ key }) => key),
      );
    }
    if (seen.has(setting.key)) throw invalid(`${setting.key} is given twice`);
    seen.add(setting.key);
    try {
      // The engines send "-o encrypt" with an empty value.
      setting.apply(options, value === '' && !setting.placeholder ? 'true' : value);
      if (setting.key === 'swap' && !isAbsolute(value)) throw invalid(`"${value}" must start with /`);
    } catch (error) {
      throw invalid(`${setting.key}: ${reasonOf(error)}`);
    }
  }
  return options;
}
