/** The index of the lowest set bit of a non-zero word. */
export function lowestBit(word: number): number {
  return 31 - Math.clz32(word & -word);
}

/** The index of the highest set bit of a non-zero word. */
export function highestBit(word: number): number {
  return 31 - Math.clz32(word);
}

export function countBits(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}

/** The bits of word `wordIndex` of a long bit array that lie in [first, end). The two must overlap. */
export function maskOfRange(wordIndex: number, first: number, end: number): number {
  const base = wordIndex * 32;
  return (-1 << Math.max(first - base, 0)) & (-1 >>> (32 - Math.min(end - base, 32)));
}
