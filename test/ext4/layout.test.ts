import fc from 'fast-check';
import { expect, test } from 'vitest';
import { groupCount, imageBlocksFor, imageBlocksWithin, MIN_SIZE_BLOCKS, planLayout } from '../../src/ext4/layout.js';

test('an image fits where it was sized, and has an inode for each file', () => {
  fc.assert(
    fc.property(
      fc.integer({ min: MIN_SIZE_BLOCKS, max: 2 ** 31 }),
      fc.integer({ min: 1, max: 4000 }),
      (size, files) => {
        const layout = planLayout(size, files);
        const blocks = imageBlocksFor(layout, size);
        expect(blocks).toBeGreaterThan(size);
        expect(imageBlocksWithin(layout, blocks)).toBe(blocks);
        expect(imageBlocksWithin(layout, size)).toBeLessThanOrEqual(size);
        expect(layout.inodesPerGroup * groupCount(layout, blocks)).toBeGreaterThanOrEqual(files + 9);
      },
    ),
    { numRuns: 40 },
  );
});

test('a size or a number of files that ext4 cannot have is refused', () => {
  expect(() => planLayout(1023, undefined)).toThrow('needs a size of at least 4M');
  expect(() => planLayout(1024, 1e6)).toThrow('an ext4 of 4M takes at most 8183 files');
});
