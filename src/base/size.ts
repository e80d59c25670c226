import { SwapfsError } from './errors.js';
import { PAGE_SIZE, pageOf } from './units.js';

const PREFIXES = 'KMGTP';
const SIZE = /^(\d+(?:\.\d*)?|\.\d+)\s*(?:([kmgtp])i?b?|b)?$/i;

export function isSize(text: string): boolean {
  return SIZE.test(text.trim());
}

/** Reads a binary size such as `4096`, `400K`, `1.5g`, `512Mi` or `2 GiB`, in bytes. */
export function parseBytes(size: string | number): number {
  const match = SIZE.exec(String(size).trim());
  if (!match) throw new SwapfsError('EINVAL', `"${size}" is not a size; write it like 4096, 400K, 1.5G or 2GiB`);
  const exponent = match[2] ? PREFIXES.indexOf(match[2].toUpperCase()) + 1 : 0;
  const bytes = Math.floor(Number(match[1]) * 1024 ** exponent);
  if (!Number.isSafeInteger(bytes)) throw new SwapfsError('EINVAL', `the size "${size}" is too large`);
  return bytes;
}

/** Reads a size and rounds it down to whole pages. */
export function parsePages(size: string | number): number {
  return pageOf(parseBytes(size));
}

/** A size for people, such as `400K` or `1.5G`. */
export function formatBytes(bytes: number): string {
  let exponent = 0;
  while (exponent < PREFIXES.length && bytes >= 1024 ** (exponent + 1)) exponent++;
  if (exponent === 0) return bytes === 0 ? '0' : `${Math.round(bytes)}B`;
  const scaled = bytes / 1024 ** exponent;
  return `${Number(scaled.toFixed(scaled < 10 ? 2 : 1))}${PREFIXES[exponent - 1]}`;
}

export function formatPages(pageCount: number): string {
  return formatBytes(pageCount * PAGE_SIZE);
}
