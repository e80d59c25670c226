/** What defines a volume, and the checks that it passes whether it comes from a request or from the state file. */
import { invalid } from '../base/errors.js';

/** The options of a volume, as text. */
export type VolumeOptions = Readonly<Record<string, string>>;

export interface VolumeRecord {
  readonly name: string;
  readonly options: VolumeOptions;
}

/** The rule of Docker and Podman for their own volumes. Such a name is safe as one component of a path. */
const NAME = /^[a-zA-Z0-9][a-zA-Z0-9_.-]*$/;
/** Short enough to append to the file name of a swap file from the saved settings. */
const MAX_NAME_LENGTH = 128;

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function isVolumeName(name: string): boolean {
  return name.length <= MAX_NAME_LENGTH && NAME.test(name);
}

export function checkedName(name: unknown): string {
  if (typeof name !== 'string') throw invalid('the name of the volume is missing, or is not text');
  if (isVolumeName(name)) return name;
  if (name.length > MAX_NAME_LENGTH) throw invalid(`the name of a volume has at most ${MAX_NAME_LENGTH} characters`);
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
