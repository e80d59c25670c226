import { SwapfsError } from '../base/errors.js';
import type { Name } from '../base/escape.js';
import { textOf, unescapeName } from '../base/escape.js';
import { parsePagesOrShare } from '../host/usable-memory.js';
import { parseSwapSpec, type SwapSpec } from '../storage/swap-spec.js';

export const MAX_CTL_BYTES = 16384;

export const CTL_HELP = `pageout [PATH]         give dirty pages slots
drop [PATH]            page out, then evict from the pool, and from the kernel's cache at the next open
reclaim                free the slots of resident pages
memory SIZE            grow or shrink the RAM pool
size SIZE              change the capacity
trim                   give free disk blocks and frames back now
swapon [--force] SPEC  add a swap file: /PATH[:SIZE][:pri=N]
swapoff /PATH          empty a swap file and remove it`;

export type CtlCommand =
  | { readonly verb: 'pageout' | 'drop'; readonly path?: Name }
  | { readonly verb: 'reclaim' | 'trim' }
  | { readonly verb: 'memory' | 'size'; readonly limitPages: number }
  | { readonly verb: 'swapon'; readonly spec: SwapSpec; readonly force: boolean }
  | { readonly verb: 'swapoff'; readonly path: string };

const BLANKS = ' \t\r';

/** `String.trim` would also remove the byte 0xa0 from the end of a UTF-8 name. */
function trimBlanks(text: Name): Name {
  let start = 0;
  let end = text.length;
  while (start < end && BLANKS.includes(text[start])) start++;
  while (end > start && BLANKS.includes(text[end - 1])) end--;
  return text.slice(start, end);
}

function splitWord(text: Name): [word: string, rest: Name] {
  const end = text.search(/[ \t]|$/);
  return [text.slice(0, end), trimBlanks(text.slice(end))];
}

function requireAbsolute(path: string): string {
  if (path.startsWith('/') && !path.includes('\0')) return path;
  throw new SwapfsError('EINVAL', `"${path}" is not an absolute path, and the daemon does not know your directory`);
}

function parseLine(line: Name): CtlCommand {
  const [verb, rest] = splitWord(line);
  const required = (text: Name, what: string): string => {
    if (text === '') throw new SwapfsError('EINVAL', `${verb} needs ${what}`);
    return textOf(unescapeName(text));
  };
  switch (verb) {
    case 'pageout':
    case 'drop':
      return rest === '' ? { verb } : { verb, path: unescapeName(rest) };
    case 'reclaim':
    case 'trim':
      if (rest !== '') throw new SwapfsError('EINVAL', `${verb} takes no argument`);
      return { verb };
    case 'memory':
    case 'size':
      return { verb, limitPages: parsePagesOrShare(required(rest, 'a size')) };
    case 'swapon': {
      const [word, afterWord] = splitWord(rest);
      const force = word === '--force';
      const spec = parseSwapSpec(required(force ? afterWord : rest, '/PATH[:SIZE][:pri=N]'));
      requireAbsolute(spec.path);
      return { verb, spec, force };
    }
    case 'swapoff':
      return { verb, path: requireAbsolute(required(rest, 'a path')) };
    default:
      throw new SwapfsError('EINVAL', `unknown command "${textOf(verb.slice(0, 64))}"`);
  }
}

/** One command a line. An argument is the rest of its line, and may hold `\ooo` escapes. */
export function parseCtl(bytes: Buffer): CtlCommand[] {
  if (bytes.length > MAX_CTL_BYTES)
    throw new SwapfsError('E2BIG', `a write to ctl is limited to ${MAX_CTL_BYTES} bytes`);
  const lines = bytes.toString('latin1').split('\n').map(trimBlanks);
  return lines.filter((line) => line !== '').map(parseLine);
}
