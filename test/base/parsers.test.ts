import fc from 'fast-check';
import { expect, test } from 'vitest';
import { formatBytes, parseBytes, parsePages } from '../../src/base/size.js';
import { parsePagesOrShare, usableMemoryBytes } from '../../src/host/usable-memory.js';
import { defaultSlotCount } from '../../src/mount/default-swap.js';
import { formatSwapSpec, parseSwapSpec } from '../../src/storage/swap-spec.js';
import { codeThrownBy } from '../support/memory.js';

const GIB = 2 ** 30;

test.each([
  ['4096', 4096],
  ['400K', 409600],
  ['1.5g', 1.5 * GIB],
  ['2GiB', 2 * GIB],
  ['2Gi', 2 * GIB],
  ['512Mi', GIB / 2],
  [' 2 GB ', 2 * GIB],
  ['1t', 2 ** 40],
  ['0', 0],
])('%j is %i bytes', (text, bytes) => expect(parseBytes(text)).toBe(bytes));

test.each(['', 'K', '-1', '1e9', '0x10', '1,5G', '12Q', '1iB', '1 2', '25%', '9999P', 'NaN'])('%j is no size', (text) =>
  expect(codeThrownBy(() => parseBytes(text))).toBe('EINVAL'),
);

test('sizes round down to pages, and shares are of the usable memory', () => {
  expect([parsePages('8191'), parsePagesOrShare('25%')]).toEqual([1, Math.floor(usableMemoryBytes() / 4 / 4096)]);
  expect([0, 1000, 409600, 1.5 * GIB].map(formatBytes)).toEqual(['0', '1000B', '400K', '1.5G']);
});

test.each([
  ['a', { path: 'a', priority: 0 }],
  ['a:400K', { path: 'a', slotCount: 100, priority: 0 }],
  ['a:pri=-3', { path: 'a', priority: -3 }],
  ['x, "$(y)":1M:pri=7', { path: 'x, "$(y)"', slotCount: 256, priority: 7 }],
  ['/at:12/file', { path: '/at:12/file', priority: 0 }],
  ['a:b:', { path: 'a:b', priority: 0 }],
  ['a:b:4K', { path: 'a:b', slotCount: 1, priority: 0 }],
])('the swap spec %j', (text, spec) => expect(parseSwapSpec(text)).toEqual(spec));

test.each(['', ':1M', 'a:12Q', 'a:100', 'a:1M:pri=x', 'a:pri=40000', 'a:pri=1:1M', 'a:8T'])(
  '%j is no swap spec',
  (text) => expect(codeThrownBy(() => parseSwapSpec(text))).toBe('EINVAL'),
);

const pieces = fc.constantFrom(':', '/', 'pri=', '-', '4', '096', '.', 'K', 'iB', '%', ' ', 'a', '\0', '\n', 'é');
const junk = fc.oneof(fc.string({ unit: 'binary' }), fc.string({ unit: pieces }));

test('any text is a whole size or a clear refusal', () => {
  fc.assert(
    fc.property(junk, (text) => {
      const refusal = codeThrownBy(() => expect(Number.isSafeInteger(parsePagesOrShare(text))).toBe(true));
      expect([undefined, 'EINVAL']).toContain(refusal);
    }),
    { numRuns: 3000 },
  );
});

test('any text is a swap spec that survives being written again, or a clear refusal', () => {
  fc.assert(
    fc.property(junk, (text) => {
      const refusal = codeThrownBy(() =>
        expect(parseSwapSpec(formatSwapSpec(parseSwapSpec(text)))).toEqual(parseSwapSpec(text)),
      );
      expect([undefined, 'EINVAL']).toContain(refusal);
    }),
    { numRuns: 3000 },
  );
});

test('the default swap file is twice the memory, but at most a quarter of the free space', () => {
  expect([defaultSlotCount(GIB, 100 * GIB), defaultSlotCount(GIB, 4 * GIB)]).toEqual([(2 * GIB) / 4096, GIB / 4096]);
});
