/** What defines a volume, and the checks that it passes whether it comes from a request or from the state file. */
import { isAbsolute } from 'node:path';
import { invalid } from '../base/errors.js';
import type { MountOptions } from '../options/mount-options.js';
import { parseOptionRecord } from '../options/settings.js';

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
  const options = parseOptionRecord(given);
  // The plugin cannot know the working directory of the engine's user.
  const relative = (options.swap || []).find((spec) => !isAbsolute(spec));
  if (relative !== undefined) throw invalid(`swap: "${relative}" must start with /`);
  return options;
}
