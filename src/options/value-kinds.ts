/** The kinds of value that options take: how each is read from text, and checked when a program passes it. */
import { invalid } from '../base/errors.js';
import { parseBytes } from '../base/size.js';
import { parsePagesOrShare } from '../host/usable-memory.js';
import { parseTypedSwapSpec } from '../storage/swap-spec.js';

export interface Kind<Value> {
  /** What stands for the value in help. A switch has none. */
  readonly placeholder?: string;
  /** Every value that there is, if they can be listed. */
  readonly choices?: readonly string[];
  parse(text: string): Value;
  check(value: unknown): void;
}

function wrongType(value: unknown, expected: string): Error {
  const given =
    typeof value === 'string' ? `"${value}"` : Object(value) === value ? `this ${typeof value}` : String(value);
  return invalid(`${given} is not ${expected}`);
}

const SAYS_NO = /^(false|no|off|0)$/i;

export const SWITCH: Kind<boolean> = {
  parse(text) {
    if (/^(true|yes|on|1)$/i.test(text)) return true;
    if (SAYS_NO.test(text)) return false;
    throw invalid(`"${text}" is neither true nor false`);
  },
  check(value) {
    // Any truthy value turns a switch on, so strings such as "false" are refused.
    if (typeof value === 'string' && SAYS_NO.test(value)) throw wrongType(value, 'a boolean');
  },
};

export function choice<const Choice extends string>(placeholder: string, choices: readonly Choice[]): Kind<Choice> {
  const refuse = (value: unknown): Error => wrongType(value, `one of ${choices.join(', ')}`);
  return {
    placeholder,
    choices,
    parse(text) {
      const chosen = choices.find((candidate) => candidate === text.toLowerCase());
      if (!chosen) throw refuse(text);
      return chosen;
    },
    check(value) {
      if (!choices.includes(value as Choice)) throw refuse(value);
    },
  };
}

/**
 * Bytes, or text such as `400K` or `25%`. It is kept as text, since a percentage depends on the process that mounts.
 */
export function size({ mayBeZero }: { mayBeZero: boolean }): Kind<string | number> {
  const check = (value: unknown): void => {
    if (typeof value !== 'string' && typeof value !== 'number') throw wrongType(value, 'a size');
    if (parsePagesOrShare(value) === 0 && !mayBeZero) throw invalid(`"${value}" is less than one page, 4K`);
  };
  return {
    placeholder: 'SIZE',
    check,
    parse(text) {
      check(text);
      return text;
    },
  };
}

function notACount(text: string): Error {
  return invalid(`"${text}" is not a count such as 5000 or 2M`);
}

/** It may have a binary suffix, as tmpfs's `nr_inodes` does. */
export function parseCount(text: string): number {
  if (/^\d+\s*([kmg]i?)?$/i.test(text)) return parseBytes(text);
  throw notACount(text);
}

export function count(most: number): Kind<number> {
  return {
    placeholder: 'N',
    parse(text) {
      const value = parseCount(text);
      if (value === 0) throw notACount(text);
      if (value > most) throw invalid(`"${text}" is more than the limit of ${most}`);
      return value;
    },
    check(value) {
      if (typeof value !== 'number' || !Number.isInteger(value) || value < 1 || value > most)
        throw wrongType(value, `a whole number from 1 to ${most}`);
    },
  };
}

/** A list of swap files, or `false` for none. Text names one. */
export const SWAP_FILES: Kind<readonly string[] | false> = {
  placeholder: 'SPEC',
  parse(text) {
    parseTypedSwapSpec(text);
    return [text];
  },
  check(value) {
    if (value === false) return;
    if (!Array.isArray(value)) throw wrongType(value, 'a list, such as ["/var/tmp/a.swap:1G"]');
    for (const spec of value) {
      if (typeof spec !== 'string') throw wrongType(spec, 'a swap file, PATH[:SIZE][:pri=N]');
      parseTypedSwapSpec(spec);
    }
  },
};
