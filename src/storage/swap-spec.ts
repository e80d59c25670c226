import { existsSync } from 'node:fs';
import { reasonOf, SwapfsError } from '../base/errors.js';
import { isSize, parsePages } from '../base/size.js';
import { MAX_SLOT_ADDRESSES, PAGE_SIZE } from '../base/units.js';
import { absolutePath } from '../host/real-path.js';

/** `PATH[:SIZE][:pri=N]` */
export interface SwapSpec {
  readonly path: string;
  readonly slotCount?: number;
  readonly priority: number;
}

const MAX_PRIORITY = 32767;

/** Splits off the text after the last colon, unless it holds a slash and so belongs to the path. */
function splitField(text: string): [rest: string, field: string | undefined] {
  const colon = text.lastIndexOf(':');
  const field = text.slice(colon + 1);
  return colon < 0 || field.includes('/') ? [text, undefined] : [text.slice(0, colon), field.trim()];
}

/** Fields are read from the right. A name that holds a colon needs a size after it, or one more colon. */
export function parseSwapSpec(text: string): SwapSpec {
  const refuse = (why: string): SwapfsError => new SwapfsError('EINVAL', `bad swap file "${text}": ${why}`);
  let [path, field] = splitField(text);
  let priority = 0;
  if (field?.toLowerCase().startsWith('pri=')) {
    priority = /^[+-]?\d+$/.test(field.slice(4)) ? Number(field.slice(4)) + 0 : Number.NaN;
    if (!(Math.abs(priority) <= MAX_PRIORITY)) {
      throw refuse(`the priority must be a whole number from -${MAX_PRIORITY} to ${MAX_PRIORITY}`);
    }
    [path, field] = splitField(path);
  }
  if (path === '' || path.includes('\0')) throw refuse('expected PATH[:SIZE][:pri=N]');
  if (!field) return { path, priority };
  if (/:pri=[^:/]*$/i.test(path)) throw refuse('the size comes before the priority: PATH:SIZE:pri=N');
  let slotCount: number;
  try {
    slotCount = parsePages(field);
  } catch (error) {
    throw refuse(reasonOf(error));
  }
  if (slotCount === 0) throw refuse('the size must be at least one page, 4K');
  if (slotCount > MAX_SLOT_ADDRESSES) throw refuse('the size must be less than 8 TiB');
  return { path, slotCount, priority };
}

/** The shortest plain text that `parseSwapSpec` reads back as the same spec. */
export function formatSwapSpec({ path, slotCount, priority }: SwapSpec): string {
  let size = '';
  if (slotCount !== undefined) {
    let amount = (slotCount * PAGE_SIZE) / 1024;
    let unit = 0;
    for (; amount % 1024 === 0 && unit < 3; unit++) amount /= 1024;
    size = `${amount}${'KMGT'[unit]}`;
  }
  const sizeField = size || splitField(path)[1] !== undefined ? `:${size}` : '';
  return `${path}${sizeField}${priority === 0 ? '' : `:pri=${priority}`}`;
}

/** As `parseSwapSpec`, for what a user typed. A size alone is a mistake, unless a file of that name is there. */
export function parseTypedSwapSpec(text: string): SwapSpec {
  const spec = parseSwapSpec(text);
  if (spec.slotCount !== undefined || !isSize(spec.path) || existsSync(spec.path)) return spec;
  const size = spec.path.trim();
  throw new SwapfsError(
    'EINVAL',
    `a swap file needs a path, as in /var/tmp/my.swap:${size}; or set the mount's size to ${size}, and it makes its own`,
  );
}

/** Parses a spec for use by another process, whose working directory differs. */
export function parseAbsoluteSwapSpec(text: string): SwapSpec {
  const spec = parseTypedSwapSpec(text);
  return { ...spec, path: absolutePath(spec.path) };
}
