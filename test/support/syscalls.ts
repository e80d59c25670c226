import { constants } from 'node:fs';
import { constants as system } from 'node:os';
import { createInterface } from 'node:readline';
import { getSystemErrorName } from 'node:util';
import { expect } from 'vitest';
import { inProject } from './sandbox.js';

const NAMED_NUMBERS = {
  ...constants,
  O_TMPFILE: 0o20000000 | constants.O_DIRECTORY,
  O_PATH: 0o10000000,
  UTIME_NOW: 2 ** 30 - 1,
  UTIME_OMIT: 2 ** 30 - 2,
  RENAME_NOREPLACE: 1,
  RENAME_EXCHANGE: 2,
  RENAME_WHITEOUT: 4,
  XATTR_CREATE: 1,
  XATTR_REPLACE: 2,
  FL_KEEP_SIZE: 0x01,
  FL_PUNCH_HOLE: 0x02,
  FL_COLLAPSE: 0x08,
  FL_ZERO_RANGE: 0x10,
};
const NAMED = /(?<= )(?:O|UTIME|RENAME|XATTR|FL)_[A-Z_|]+/g;

/** libuv has no name for `ESTALE`. */
const errorName = (errno) => (errno === system.errno.ESTALE ? 'ESTALE' : getSystemErrorName(-errno));

export const nanoseconds = (time) => BigInt(time.replace('.', ''));

/** Drives syscalls.c in a directory. */
export class Syscalls {
  private readonly process;
  private readonly answers;
  private readonly remembered = new Map();

  constructor(sandbox, directory) {
    this.process = sandbox.start(inProject('test/build/syscalls'), directory);
    this.answers = createInterface({ input: this.process.child.stdout })[Symbol.asyncIterator]();
  }

  /** Returns the results by key, or the errno's name under `error`. */
  async call(line): Promise<Record<string, string>> {
    const flags = (names) => names.split('|').reduce((all, name) => all | NAMED_NUMBERS[name], 0);
    this.process.child.stdin.write(`${line.replace(NAMED, flags)}\n`);
    const { value } = await this.answers.next();
    if (value === undefined) throw new Error(`syscalls ended at "${line}": ${this.process.output.stderr}`);
    const [outcome, ...words] = value.split(' ');
    if (outcome === 'error') return { error: errorName(Number(words[0])) };
    const results = Object.fromEntries(words.map((word) => [word.split('=', 1)[0], word.slice(word.indexOf('=') + 1)]));
    if (results.names) results.names = results.names.split(',').filter(Boolean).sort().join(',');
    return results;
  }

  /**
   * Runs one call a line. Each must succeed, unless `=> ERRNO` follows. Or `=>` is followed by checks of its results:
   * `key=value`; `key=$name`, which remembers a value or compares with it; `key>$name`, for a later time.
   */
  async script(text) {
    for (const line of text.split('\n').filter((candidate) => candidate.trim())) {
      const [call, expected = ''] = line.split('=>').map((part) => part.trim());
      const results = await this.call(call);
      const isError = /^E[A-Z0-9]+$/.test(expected);
      expect(results.error, line).toBe(isError ? expected : undefined);
      for (const check of isError ? [] : expected.split(' ').filter(Boolean)) this.check(results, check, line);
    }
  }

  async end() {
    this.process.child.stdin.end();
    await this.process.ended;
  }

  private check(results, check, line) {
    const [, key, relation, wanted] = /^(\w+)([=>])(.*)$/.exec(check);
    if (wanted.startsWith('$') && !this.remembered.has(wanted)) this.remembered.set(wanted, results[key]);
    const value = this.remembered.get(wanted) ?? wanted;
    expect(results, line).toHaveProperty(key);
    if (relation === '=') expect(results[key], line).toBe(value);
    else expect(nanoseconds(results[key]), line).toBeGreaterThan(nanoseconds(value));
  }
}
