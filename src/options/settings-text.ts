/**
 * The settings file's format, version 1: lines of `key = value`, and comments from `#` or a leading `;`.
 * A value may be in quotes; double quotes take JSON's escapes. Only `swap` may be given more than once.
 */
import { homedir } from 'node:os';
import { isAbsolute } from 'node:path';
import { reasonOf, SwapfsError } from '../base/errors.js';
import type { MountOptions } from './mount-options.js';
import { normalizeKey } from './option-names.js';
import { findSetting, requireFirstUse } from './settings.js';

const VERSION = 1;
const QUOTED = /^("(?:[^"\\]|\\.)*"|'[^']*'|[“”][^“”]*[“”]|[‘’][^‘’]*[‘’])\s*(?:#.*)?$/;

export interface Assignment {
  readonly key: string;
  readonly value: string;
}

/** UTF-16 is known by its byte-order mark, or else by the zero byte in its first character. */
function encodingOf(bytes: Buffer): string {
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0)) return 'utf-16le';
  return (bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0 ? 'utf-16be' : 'utf-8';
}

/** Bytes that do not decode become U+FFFD, which matters only outside comments. */
export function decodeLines(bytes: Buffer): string[] {
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes);
  return text.trimEnd() === '' ? [] : text.trimEnd().split(/\r\n|\r|\n/);
}

function unquote(text: string): string {
  const quoted = QUOTED.exec(text)?.[1];
  if (!quoted) return text.replace(/(^|\s)#.*$/, '').trim();
  try {
    return quoted.startsWith('"') ? JSON.parse(quoted) : quoted.slice(1, -1);
  } catch {
    throw new SwapfsError('EINVAL', `${quoted} has a bad escape; use single quotes to keep backslashes`);
  }
}

/** The key that a line sets, as written, even if the rest of the line is bad. */
export function keyOfLine(line: string): string | undefined {
  const text = line.trim();
  return text === '' || /^[#;]/.test(text) ? undefined : text.split('=', 1)[0].trim();
}

export function parseLine(line: string): Assignment | undefined {
  const key = keyOfLine(line);
  if (key === undefined) return undefined;
  if (!line.includes('=')) throw new SwapfsError('EINVAL', `expected "key = value", not "${key.slice(0, 80)}"`);
  const value = unquote(line.slice(line.indexOf('=') + 1).trim());
  if (value.includes('\ufffd'))
    throw new SwapfsError('EINVAL', 'the value is neither UTF-8 nor UTF-16; save the file as UTF-8');
  return { key, value };
}

export function formatLine({ key, value }: Assignment): string {
  return `${key} = ${/^\s|\s$|^['"“‘”’]|[#\p{C}]/u.test(value) ? JSON.stringify(value) : value}`;
}

export function isVersionLine(line: string): boolean {
  return normalizeKey(keyOfLine(line) ?? '') === 'version';
}

export const VERSION_LINE = `version = ${VERSION}`;

/** A file without a version is taken as version 1. */
export function requireKnownVersion(lines: readonly string[], path: string): void {
  for (const line of lines.filter(isVersionLine)) {
    const version = parseLine(line)?.value;
    if (Number(version) === VERSION) continue;
    const remedy = Number(version) > VERSION ? 'upgrade swapfs' : `write "${VERSION_LINE}"`;
    throw new SwapfsError(
      'EINVAL',
      `${path} has settings version "${version}", and this release reads ${VERSION}; ${remedy}`,
    );
  }
}

function anchorSwapSpec(spec: string): string {
  if (spec.startsWith('~/')) return homedir() + spec.slice(1);
  if (isAbsolute(spec)) return spec;
  throw new SwapfsError('EINVAL', `a saved swap file needs a path that starts with / or ~/, not "${spec}"`);
}

export function parseSettings(lines: readonly string[], path: string): MountOptions {
  requireKnownVersion(lines, path);
  const options: MountOptions = {};
  const seen = new Set<string>();
  for (const [index, line] of lines.entries()) {
    try {
      const assignment = isVersionLine(line) ? undefined : parseLine(line);
      if (!assignment) continue;
      const setting = findSetting(assignment.key);
      if (assignment.value === '')
        throw new SwapfsError('EINVAL', `${setting.key} has no value; give one, or remove the line`);
      if (setting.key !== 'swap') requireFirstUse(seen, setting, 'set twice; keep one line');
      setting.apply(options, setting.key === 'swap' ? anchorSwapSpec(assignment.value) : assignment.value);
    } catch (error) {
      throw new SwapfsError('EINVAL', `${path}, line ${index + 1}: ${reasonOf(error)}`);
    }
  }
  return options;
}
