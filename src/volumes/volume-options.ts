/** Reads the options of a volume, which are those of an fstab line. */
import { isAbsolute } from 'node:path';
import { invalid, reasonOf } from '../base/errors.js';
import { type OptionString, parseOptionString } from '../options/option-string.js';
import { lookUpSetting, parseOptionRecord } from '../options/settings.js';
import { SWITCH } from '../options/value-kinds.js';
import type { VolumeOptions } from './volume-record.js';

/** Podman acts on these itself, and also passes them on. */
const PODMAN_OPTIONS = ['copy', 'nocopy'];
/** Podman repeats some parts of `-o o=...` under these keys. */
const PODMAN_REPEATS = ['SIZE', 'UID', 'GID'];

function escaped(text: string): string {
  return text.replace(/[\\,"]/g, '\\$&');
}

/** One word of an fstab line. A flag may also have a value, as in `noexec=true`. */
function fstabWord(key: string, value: string): string {
  if (key === 'o') return value;
  if (value === '') return escaped(key);
  if (!/^(no)?(suid|dev|exec|atime|symfollow)$|^(ro|rw|a?sync|dirsync)$/.test(key)) return escaped(`${key}=${value}`);
  try {
    return SWITCH.parse(value) ? key : '';
  } catch (error) {
    throw invalid(`${key}: ${reasonOf(error)}`);
  }
}

/** Each option is a key of its own, or part of the list under `o`, as for the engines' `local` driver. */
export function parseVolumeOptions(given: VolumeOptions): OptionString {
  const settings: Record<string, string> = {};
  const words: string[] = [];
  for (const [key, value] of Object.entries(given)) {
    if (PODMAN_OPTIONS.includes(key) || ('o' in given && PODMAN_REPEATS.includes(key))) continue;
    // As on tmpfs, `size=0` in an fstab line sets no limit.
    if (lookUpSetting(key) && `${key}=${value}` !== 'size=0') settings[key] = value;
    else words.push(fstabWord(key, value));
  }
  const options = { ...parseOptionString(words.join(',')), ...parseOptionRecord(settings) };
  if (options.remount) throw invalid('a volume cannot be created with remount');
  // The working directory of the engine's user is not known here.
  const relative = (options.swap || []).find((spec) => !isAbsolute(spec));
  if (relative !== undefined) throw invalid(`swap: "${relative}" must start with /`);
  if (options.config !== undefined && !isAbsolute(options.config))
    throw invalid(`config: "${options.config}" must start with /`);
  return options;
}
