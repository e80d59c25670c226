/** Reads the options of a volume, which are those of an fstab line. */
import { isAbsolute } from 'node:path';
import { invalid, reasonOf } from '../base/errors.js';
import { type OptionString, parseOptionPairs, parseOptionString } from '../options/option-string.js';
import { lookUpSetting, requireFirstUse } from '../options/settings.js';
import { SWITCH } from '../options/value-kinds.js';
import type { VolumeOptions } from './volume-record.js';

/** Podman acts on these itself, and also passes them on. */
const PODMAN_OPTIONS = ['copy', 'nocopy'];
/** Podman repeats some parts of `-o o=...` under these keys. */
const PODMAN_REPEATS = ['SIZE', 'UID', 'GID'];
/** Kernel flags, which a volume may also give with a value, as in `noexec=true`. */
const FLAG = /^(ro|rw|(no)?(suid|dev|exec|atime)|a?sync|dirsync|nosymfollow)$/;

function pairsOf(key: string, value: string): [key: string, value: string | undefined][] {
  if (value === '') return [[key, undefined]];
  if (!FLAG.test(key)) return [[key, value]];
  try {
    return SWITCH.parse(value) ? [[key, undefined]] : [];
  } catch (error) {
    throw invalid(`${key}: ${reasonOf(error)}`);
  }
}

/** Each option is a key of its own, or part of the list under `o`, as for the engines' `local` driver. */
export function parseVolumeOptions({ o: list, ...given }: VolumeOptions): OptionString {
  const skipped = list === undefined ? PODMAN_OPTIONS : [...PODMAN_OPTIONS, ...PODMAN_REPEATS];
  const entries = Object.entries(given).filter(([key]) => !skipped.includes(key));
  // The keys have no order, so two spellings of one setting cannot override each other.
  const seen = new Set<string>();
  for (const setting of entries.map(([key]) => lookUpSetting(key))) {
    if (setting) requireFirstUse(seen, setting, 'given twice');
  }
  const listed = parseOptionString(list ?? '');
  const keyed = parseOptionPairs(entries.flatMap(([key, value]) => pairsOf(key, value)));
  const options = { ...listed, ...keyed, flags: [...listed.flags, ...keyed.flags] };
  if (options.remount) throw invalid('a volume cannot be created with remount');
  // The working directory of the engine's user is not known here.
  const relative = (options.swap || []).find((spec) => !isAbsolute(spec));
  if (relative !== undefined) throw invalid(`swap: "${relative}" must start with /`);
  if (options.config !== undefined && !isAbsolute(options.config))
    throw invalid(`config: "${options.config}" must start with /`);
  return options;
}
