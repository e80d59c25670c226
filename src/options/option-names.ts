/** How names of options are spelt, and what to say about one that is misspelt. */
import { createRequire } from 'node:module';
import { invalid, type SwapfsError } from '../base/errors.js';

/** `Page_Out`, `page out`, `pageOut` and `--page-out` are all the same key. */
export function normalizeKey(key: string): string {
  return key.toLowerCase().replace(/[\s_-]/g, '');
}

export function unknownKey(key: string, known: readonly string[]): SwapfsError {
  // Loaded here, so that a correct command line does not pay for it.
  const { closest }: typeof import('fastest-levenshtein') = createRequire(import.meta.url)('fastest-levenshtein');
  return invalid(`unknown setting "${key}"; the nearest is "${closest(key.toLowerCase().slice(0, 64), known)}"`);
}
