/** Escapes users' text, so that it stays one column of a table and sends no control codes to a terminal. */
import { isUtf8 } from 'node:buffer';

/** Raw bytes, one to a character (Latin-1). */
export type Name = string;

const UNSAFE_IN_COLUMN = /[\p{C}\p{Z}\\]+/gu;
const UNSAFE_IN_SENTENCE = /[\p{C}\p{Zl}\p{Zp}]+/gu;
const UNSAFE_IN_JSON = /[\u007f-\u009f\p{Cf}\p{Zl}\p{Zp}]/gu;
const PLAIN = /^[!-[\]-~]*$/;
const UTF8_SEQUENCE_OR_BYTE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\s\S]/g;

const OCTAL = Array.from({ length: 256 }, (_, byte) => `\\${byte.toString(8).padStart(3, '0')}`);

function octal(bytes: Name): string {
  let escaped = '';
  for (let index = 0; index < bytes.length; index++) escaped += OCTAL[bytes.charCodeAt(index)];
  return escaped;
}

function octalOfText(text: string): string {
  // Mostly this is one space, which is not worth a buffer.
  return octal(text.length === 1 && text < '\x80' ? text : bytesOf(text));
}

/** Escapes as `/proc/mounts` does, with `\ooo` for each byte, and also every control or invisible character. */
export function escapePath(path: string): string {
  return path.replace(UNSAFE_IN_COLUMN, octalOfText);
}

/** As `escapePath`, for raw bytes. Those that are not UTF-8 are escaped too. */
export function escapeName(name: Name): string {
  if (PLAIN.test(name)) return name;
  const whole = Buffer.from(name, 'latin1');
  if (isUtf8(whole)) return escapePath(whole.toString());
  return name.replace(UTF8_SEQUENCE_OR_BYTE, (sequence) => {
    const bytes = Buffer.from(sequence, 'latin1');
    return isUtf8(bytes) ? escapePath(bytes.toString()) : octal(sequence);
  });
}

/** Undoes the escaping, in raw bytes. */
export function unescapeName(text: Name): Name {
  return text.replace(/\\([0-3][0-7]{2})/g, (_, digits: string) => String.fromCharCode(Number.parseInt(digits, 8)));
}

/** Raw bytes read as UTF-8. */
export function textOf(name: Name): string {
  return Buffer.from(name, 'latin1').toString();
}

/** The UTF-8 bytes of a text. */
export function bytesOf(text: string): Name {
  return Buffer.from(text).toString('latin1');
}

/** For a one-line message: spaces stay, control characters are escaped. */
export function printable(text: string): string {
  return text.replace(UNSAFE_IN_SENTENCE, octalOfText);
}

/** JSON that is also safe to print. `JSON.stringify` alone lets 8-bit terminal codes through. */
export function printableJson(value: unknown): string {
  return JSON.stringify(value, null, 2).replace(UNSAFE_IN_JSON, (character) =>
    character
      .split('')
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .join(''),
  );
}
