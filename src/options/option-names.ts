import { closest } from 'fastest-levenshtein';
import { SwapfsError } from '../base/errors.js';
import type { MountOptions } from './mount-options.js';

export const SWAP_OPTION_NAMES: readonly (keyof MountOptions)[] = [
  'swap',
  'memory',
  'overcommit',
  'encrypt',
  'force',
  'onWarning',
];
export const MOUNT_OPTION_NAMES: readonly (keyof MountOptions)[] = [
  ...SWAP_OPTION_NAMES,
  'pageOut',
  'driver',
  'writebackCache',
  'maxFiles',
  'allowOther',
  'size',
];

export function unknownKey(key: string, known: readonly string[]): SwapfsError {
  return new SwapfsError(
    'EINVAL',
    `unknown setting "${key}"; the nearest is "${closest(key.toLowerCase().slice(0, 64), known)}"`,
  );
}

/** A misspelt `encrypt` must not mount in the clear. */
export function requireKnownOptions(options: object, known: readonly string[]): void {
  for (const key of Object.keys(options)) if (!known.includes(key)) throw unknownKey(key, known);
}
