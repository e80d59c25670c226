/**
 * An ordered, sparse set of page indexes, or other whole numbers: a 32-way radix tree whose leaves are 32-bit words.
 *
 *   height 0   root = word                           pages 0 to 31, and no node at all
 *   height 1   root -> [word 0 ... word 31]
 *   height 2   root -> [node 0 ... node 31] -> words
 *
 * A child is zero exactly when nothing is below it, and each node keeps a mask of its non-zero children. So walking
 * a range costs what the set holds there, however long the range. Sets can share a table of nodes.
 */
import { countBits, highestBit, lowestBit, maskOfRange } from './bits.js';
import { RecordTable } from './record-table.js';
import type { PageIndex } from './units.js';

export const NO_PAGE: PageIndex = -1;

const OCCUPIED = 32;
export function createPageSetNodes(): RecordTable {
  return new RecordTable(OCCUPIED + 1);
}

/** Words below a child at a level. A shift keeps V8 on small integers, where a table of doubles would not. */
function spanOf(level: number): number {
  return level <= 6 ? 1 << (5 * level) : 32 ** level;
}

function wordOf(pageIndex: PageIndex): number {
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

  addRange(first: PageIndex, end: PageIndex): void {
    if (first >= end) return;
    for (; end > spanOf(this.height) * 32; this.height++) {
      if (this.root === 0) continue;
      const above = this.nodes.allocate();
      this.nodes.set(above, 0, this.root);
      this.nodes.set(above, OCCUPIED, 1);
      this.root = above;
    }
    this.root = this.change(this.root, this.height, 0, first, end, true);
  }

  deleteRange(first: PageIndex, end: PageIndex): void {
    if (first >= end || first >= spanOf(this.height) * 32) return;
    this.root = this.change(this.root, this.height, 0, first, end, false);
    if (this.root === 0) this.height = 0;
  }

  countRange(first: PageIndex, end: PageIndex): number {
    let count = 0;
    for (let page = this.next(first); page !== NO_PAGE && page < end; page = this.next((wordOf(page) + 1) * 32)) {
      count += countBits(this.word(wordOf(page)) & maskOfRange(wordOf(page), first, end));
    }
    return count;
  }

  /** Visits the maximal runs of members in order. The set must not change meanwhile. */
  forEachRun(visit: (first: PageIndex, end: PageIndex) => void): void {
    for (let first = this.next(0); first !== NO_PAGE; ) {
      const end = this.nextAbsent(first, Number.POSITIVE_INFINITY);
      visit(first, end);
      first = this.next(end);
    }
  }

  /** Pages `32 * wordIndex` and up, as bits. */
  private word(wordIndex: number): number {
    if (wordIndex >= spanOf(this.height)) return 0;
    let child = this.root;
    for (let level = this.height - 1; level >= 0 && child !== 0; level--) {
      child = this.nodes.get(child, (wordIndex / spanOf(level)) & 31);
    }
    return child;
  }

  /** The first member from `from` on, or `NO_PAGE`. */
  next(from: PageIndex): PageIndex {
    return from >= spanOf(this.height) * 32 ? NO_PAGE : this.nextBelow(this.root, this.height, 0, from);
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
    const span = spanOf(height);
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

  /** Adds or deletes the part of [first, end) below `child`, and returns what stands in the child's place afterwards. */
  private change(
    child: number,
    height: number,
    base: PageIndex,
    first: PageIndex,
    end: PageIndex,
    adds: boolean,
  ): number {
    if (child === 0 && !adds) return 0;
    if (height === 0) {
      const mask = maskOfRange(base / 32, first, end);
      this.size += adds ? countBits(mask & ~child) : -countBits(mask & child);
      return adds ? child | mask : child & ~mask;
    }
    const node = child === 0 ? this.nodes.allocate() : child;
    const span = spanOf(height);
    let occupied = this.nodes.get(node, OCCUPIED);
    for (let digit = first > base ? ((first - base) / span) | 0 : 0; digit < 32 && base + digit * span < end; digit++) {
      const below = this.change(this.nodes.get(node, digit), height - 1, base + digit * span, first, end, adds);
      this.nodes.set(node, digit, below);
      occupied = below === 0 ? occupied & ~(1 << digit) : occupied | (1 << digit);
    }
    this.nodes.set(node, OCCUPIED, occupied);
    if (occupied !== 0) return node;
    this.nodes.release(node);
    return 0;
  }
}
