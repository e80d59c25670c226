/**
 * An ordered, sparse set of page indexes: a 32-way radix tree whose leaves are 32-bit words.
 *
 *   height 0   root = word                           pages 0 to 31, and no node at all
 *   height 1   root -> [word 0 ... word 31]
 *   height 2   root -> [node 0 ... node 31] -> words
 *
 * A child is zero exactly when nothing is below it, and each node keeps a mask of its non-zero children. So walking
 * a range costs what the set holds there, however long the range. All sets share one table of nodes.
 */
import { countBits, highestBit, lowestBit, maskOfRange } from '../swap/bits.js';
import { RecordTable } from '../swap/record-table.js';
import type { PageIndex } from '../swap/units.js';

export const NO_PAGE: PageIndex = -1;

const OCCUPIED = 32;
/** Words below a child at each level. */
const SPAN = Float64Array.from({ length: 11 }, (_, level) => 32 ** level);

export function createPageSetNodes(): RecordTable {
  return new RecordTable(OCCUPIED + 1);
}

export function wordOf(pageIndex: PageIndex): number {
  return Math.floor(pageIndex / 32);
}

export class PageSet {
  size = 0;
  private root = 0;
  private height = 0;

  constructor(private readonly nodes: RecordTable) {}

  /** A new set on the same table of nodes. */
  emptySibling(): PageSet {
    return new PageSet(this.nodes);
  }

  has(pageIndex: PageIndex): boolean {
    return ((this.word(wordOf(pageIndex)) >>> (pageIndex & 31)) & 1) === 1;
  }

  /** Adds the pages of `mask` in one word. */
  addMask(wordIndex: number, mask: number): void {
    const old = this.word(wordIndex);
    this.replace(wordIndex, old, old | mask);
  }

  addRange(first: PageIndex, end: PageIndex): void {
    if (first >= end) return;
    for (let index = wordOf(first); index * 32 < end; index++) this.addMask(index, maskOfRange(index, first, end));
  }

  deleteRange(first: PageIndex, end: PageIndex): void {
    for (let page = first; page !== NO_PAGE && page < end; ) {
      const index = wordOf(page);
      const old = this.word(index);
      this.replace(index, old, old & ~maskOfRange(index, first, end));
      page = (index + 1) * 32 < end ? this.next((index + 1) * 32) : NO_PAGE;
    }
  }

  countRange(first: PageIndex, end: PageIndex): number {
    let count = 0;
    for (let page = this.next(first); page !== NO_PAGE && page < end; page = this.next((wordOf(page) + 1) * 32)) {
      count += countBits(this.word(wordOf(page)) & maskOfRange(wordOf(page), first, end));
    }
    return count;
  }

  /** Pages `32 * wordIndex` and up, as bits. */
  word(wordIndex: number): number {
    if (wordIndex >= SPAN[this.height]) return 0;
    let child = this.root;
    for (let level = this.height - 1; level >= 0 && child !== 0; level--) {
      child = this.nodes.get(child, (wordIndex / SPAN[level]) & 31);
    }
    return child;
  }

  /** The first member from `from` on, or `NO_PAGE`. */
  next(from: PageIndex): PageIndex {
    return from >= SPAN[this.height] * 32 ? NO_PAGE : this.nextBelow(this.root, this.height, 0, from);
  }

  /** The first page in [from, limit) that is not a member, else `limit`. */
  nextAbsent(from: PageIndex, limit: PageIndex): PageIndex {
    let index = wordOf(from);
    let absent = ~this.word(index) & (-1 << (from & 31));
    while (absent === 0) {
      if (++index * 32 >= limit) return limit;
      absent = ~this.word(index);
    }
    return Math.min(limit, index * 32 + lowestBit(absent));
  }

  /** One past the highest member; 0 for an empty set. */
  get end(): PageIndex {
    if (this.root === 0) return 0;
    let child = this.root;
    let wordIndex = 0;
    for (let level = this.height; level > 0; level--) {
      const digit = highestBit(this.nodes.get(child, OCCUPIED));
      wordIndex = wordIndex * 32 + digit;
      child = this.nodes.get(child, digit);
    }
    return wordIndex * 32 + highestBit(child) + 1;
  }

  /** `child` covers the pages from `base` on, which include `from` or all follow it. */
  private nextBelow(child: number, height: number, base: PageIndex, from: PageIndex): PageIndex {
    if (child === 0) return NO_PAGE;
    const span = SPAN[height];
    const firstDigit = from > base ? Math.floor((from - base) / span) : 0;
    let candidates = (height === 0 ? child : this.nodes.get(child, OCCUPIED)) & (-1 << firstDigit);
    for (; candidates !== 0; candidates &= candidates - 1) {
      const digit = lowestBit(candidates);
      if (height === 0) return base + digit;
      const found = this.nextBelow(this.nodes.get(child, digit), height - 1, base + digit * span, from);
      if (found !== NO_PAGE) return found;
    }
    return NO_PAGE;
  }

  private replace(wordIndex: number, old: number, word: number): void {
    if (word === old) return;
    for (; wordIndex >= SPAN[this.height]; this.height++) {
      if (this.root === 0) continue;
      const above = this.nodes.allocate();
      this.nodes.set(above, 0, this.root);
      this.nodes.set(above, OCCUPIED, 1);
      this.root = above;
    }
    this.root = this.put(this.root, this.height, wordIndex, word);
    if (this.root === 0) this.height = 0;
    this.size += countBits(word) - countBits(old);
  }

  /** Stores a word below `child` and returns what stands in the child's place afterwards. */
  private put(child: number, height: number, wordIndex: number, word: number): number {
    if (height === 0) return word;
    const node = child === 0 ? this.nodes.allocate() : child;
    const digit = (wordIndex / SPAN[height - 1]) & 31;
    const below = this.put(this.nodes.get(node, digit), height - 1, wordIndex, word);
    const others = this.nodes.get(node, OCCUPIED) & ~(1 << digit);
    if (below === 0 && others === 0) {
      this.nodes.release(node);
      return 0;
    }
    this.nodes.set(node, digit, below);
    this.nodes.set(node, OCCUPIED, below === 0 ? others : others | (1 << digit));
    return node;
  }
}
