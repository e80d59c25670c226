/**
 * Which slots of one swap file are in use, and where runs of free ones start.
 *
 *   level 1            [free, hint]                       16-way nodes, up to a single root
 *                     /      |      \
 *   level 0   [free, hint]  ...  [free, hint]             512 slots each
 *              /   |   \
 *   leaves   32 bits ... 32 bits                          a set bit is a used slot
 *
 * A node's hint bounds the longest free run that starts below it, counted up to `MAX_RUN_SLOTS`. The run may
 * reach into the next node, so runs across borders are found too. A hint may be too high and is never too low:
 * `free` raises hints at once, and `allocate` lowers those that misled it, so each stale hint misleads once.
 *
 * It takes 1.1 bits a slot, and holds up to 2^31 slots. Everything is stored so that zero means "all free", so a new
 * bitmap touches almost no memory. Allocating and freeing cost one visit to each level.
 */
import { countBits, highestBit, lowestBit, maskOfRange } from '../base/bits.js';
import { mustHold } from '../base/errors.js';
import { MAX_RUN_SLOTS } from '../base/units.js';

const LEAF_BITS = 5;
const FANOUT_BITS = 4;
const FANOUT = 1 << FANOUT_BITS;
const NODE_BITS = LEAF_BITS + FANOUT_BITS;
const NODE_SLOTS = 1 << NODE_BITS;

export const NO_RUN = -1;

export class RadixBitmap {
  freeCount: number;
  private readonly leaves: Int32Array;
  private readonly usedCounts: Int32Array[] = [];
  /** `MAX_RUN_SLOTS` less the hint. */
  private readonly shortfalls: Int16Array[] = [];

  constructor(readonly slotCount: number) {
    this.freeCount = slotCount;
    let nodeCount = Math.max(1, Math.ceil(slotCount / NODE_SLOTS));
    // The bits past the last slot, and one more leaf, read as used, which stops every scan.
    this.leaves = new Int32Array(nodeCount * FANOUT + 1).fill(-1, slotCount >>> LEAF_BITS);
    this.leaves[slotCount >>> LEAF_BITS] = -1 << (slotCount & 31);
    for (;;) {
      this.usedCounts.push(new Int32Array(nodeCount));
      this.shortfalls.push(new Int16Array(nodeCount));
      if (nodeCount === 1) break;
      nodeCount = Math.ceil(nodeCount / FANOUT);
    }
  }

  get levelCount(): number {
    return this.usedCounts.length;
  }

  nodeCount(level: number): number {
    return this.usedCounts[level].length;
  }

  slotsPerNode(level: number): number {
    return NODE_SLOTS * FANOUT ** level;
  }

  hint(level: number, node: number): number {
    return MAX_RUN_SLOTS - this.shortfalls[level][node];
  }

  freeBelow(level: number, node: number): number {
    const span = this.slotsPerNode(level);
    return Math.min(span, this.slotCount - node * span) - this.usedCounts[level][node];
  }

  /** No slot from here on is in use. It is exact to within one bottom node. */
  get usedEnd(): number {
    return Math.min(this.slotCount, (this.usedCounts[0].findLastIndex((used) => used > 0) + 1) * NODE_SLOTS);
  }

  isUsed(slot: number): boolean {
    return ((this.leaves[slot >>> LEAF_BITS] >>> (slot & 31)) & 1) === 1;
  }

  isAllFree(first: number, end: number): boolean {
    return this.nextUsed(first, end) === end;
  }

  /** Takes the lowest free run of 1 to `MAX_RUN_SLOTS` slots and returns its start, or `NO_RUN`. */
  allocate(slotCount: number): number {
    const top = this.levelCount - 1;
    if (slotCount > this.freeCount || this.hint(top, 0) < slotCount) return NO_RUN;
    const first = this.search(top, 0, slotCount);
    if (first !== NO_RUN) this.flip(first, first + slotCount, 1);
    return first;
  }

  /** Marks a given free range as used. */
  claim(first: number, slotCount: number): void {
    const end = first + slotCount;
    if (!this.isAllFree(first, end)) throw new RangeError(`slots ${first}+${slotCount} are not all free`);
    this.flip(first, end, 1);
  }

  free(first: number, slotCount: number): void {
    const end = first + slotCount;
    if (first < 0 || end > this.slotCount || this.nextFree(first, end) < end) {
      throw new RangeError(`slots ${first}+${slotCount} are not all in use`);
    }
    this.flip(first, end, -1);
    const runEnd = this.nextUsed(end, end + MAX_RUN_SLOTS);
    let start = this.runStart(first, Math.max(0, first - MAX_RUN_SLOTS));
    while (start < end) {
      const node = start >>> NODE_BITS;
      this.raiseHint(node, Math.min(runEnd - start, MAX_RUN_SLOTS));
      start = (node + 1) * NODE_SLOTS;
    }
  }

  /** Visits the maximal free runs in address order. */
  forEachFreeRun(visit: (first: number, slotCount: number) => void): void {
    let first = this.nextFree(0, this.slotCount);
    while (first < this.slotCount) {
      const end = this.nextUsed(first, this.slotCount);
      visit(first, end - first);
      first = this.nextFree(end, this.slotCount);
    }
  }

  /** A bitmap of another size, with the same slots in use as far as it reaches. */
  resized(slotCount: number): RadixBitmap {
    const copy = new RadixBitmap(slotCount);
    const end = Math.min(slotCount, this.usedEnd);
    for (let first = this.nextUsed(0, end); first < end; ) {
      const runEnd = this.nextFree(first, end);
      copy.claim(first, runEnd - first);
      first = this.nextUsed(runEnd, end);
    }
    return copy;
  }

  verify(): void {
    const top = this.levelCount - 1;
    this.verifyNode(top, 0);
    mustHold(this.freeCount === this.freeBelow(top, 0), () => `the bitmap's free count, ${this.freeCount}, is wrong`);
  }

  /** Returns the true longest run that starts below the node. */
  private verifyNode(level: number, node: number): number {
    let used = 0;
    let longest = 0;
    if (level === 0) {
      const end = Math.min((node + 1) * NODE_SLOTS, this.slotCount);
      for (let leaf = node * FANOUT; leaf * 32 < end; leaf++) {
        used += countBits(this.leaves[leaf] & maskOfRange(leaf, 0, end));
      }
      for (let first = this.nextFree(node * NODE_SLOTS, end); first < end && longest < MAX_RUN_SLOTS; ) {
        const runEnd = this.nextUsed(first, first + MAX_RUN_SLOTS);
        longest = Math.max(longest, runEnd - first);
        first = this.nextFree(runEnd, end);
      }
    } else {
      const end = Math.min((node + 1) * FANOUT, this.nodeCount(level - 1));
      for (let child = node * FANOUT; child < end; child++) {
        longest = Math.max(longest, this.verifyNode(level - 1, child));
        used += this.usedCounts[level - 1][child];
      }
    }
    const hint = this.hint(level, node);
    mustHold(used === this.usedCounts[level][node], () => `bitmap node ${level}/${node} has a wrong free count`);
    mustHold(hint >= longest, () => `bitmap node ${level}/${node} has hint ${hint}, below its run of ${longest}`);
    return longest;
  }

  private search(level: number, node: number, slotCount: number): number {
    if (level === 0) return this.searchLeaves(node, slotCount);
    const children = this.shortfalls[level - 1];
    const end = Math.min((node + 1) * FANOUT, children.length);
    const tolerated = MAX_RUN_SLOTS - slotCount;
    let least = MAX_RUN_SLOTS;
    for (let child = node * FANOUT; child < end; child++) {
      if (children[child] <= tolerated) {
        const first = this.search(level - 1, child, slotCount);
        if (first !== NO_RUN) return first;
      }
      if (children[child] < least) least = children[child];
    }
    this.shortfalls[level][node] = least;
    return NO_RUN;
  }

  private searchLeaves(node: number, slotCount: number): number {
    const end = Math.min((node + 1) * NODE_SLOTS, this.slotCount);
    let longest = 0;
    let first = this.nextFree(node * NODE_SLOTS, end);
    while (first < end) {
      const runEnd = this.nextUsed(first, first + slotCount);
      if (runEnd - first === slotCount) return first;
      if (runEnd - first > longest) longest = runEnd - first;
      first = this.nextFree(runEnd, end);
    }
    this.shortfalls[0][node] = MAX_RUN_SLOTS - longest;
    return NO_RUN;
  }

  private raiseHint(bottomNode: number, runLength: number): void {
    const shortfall = MAX_RUN_SLOTS - runLength;
    for (let level = 0, node = bottomNode; level < this.shortfalls.length; level++, node >>>= FANOUT_BITS) {
      if (this.shortfalls[level][node] > shortfall) this.shortfalls[level][node] = shortfall;
    }
  }

  /** Inverts [first, end), which becomes used (`sign` 1) or free (`sign` -1). */
  private flip(first: number, end: number, sign: number): void {
    for (let leaf = first >>> LEAF_BITS; leaf * 32 < end; leaf++) this.leaves[leaf] ^= maskOfRange(leaf, first, end);
    for (let start = first; start < end; ) {
      let node = start >>> NODE_BITS;
      const stop = Math.min(end, (node + 1) * NODE_SLOTS);
      for (let level = 0; level < this.usedCounts.length; level++, node >>>= FANOUT_BITS) {
        this.usedCounts[level][node] += sign * (stop - start);
      }
      start = stop;
    }
    this.freeCount -= sign * (end - first);
  }

  private nextFree(from: number, limit: number): number {
    return this.nextBit(from, limit, -1);
  }

  private nextUsed(from: number, limit: number): number {
    return this.nextBit(from, limit, 0);
  }

  /** The first position in [from, limit) whose bit differs from those of `skipped`, else `limit`. */
  private nextBit(from: number, limit: number, skipped: number): number {
    if (from >= limit) return limit;
    let leaf = from >>> LEAF_BITS;
    let word = (this.leaves[leaf] ^ skipped) & (-1 << (from & 31));
    while (word === 0) {
      if (++leaf * 32 >= limit) return limit;
      word = this.leaves[leaf] ^ skipped;
    }
    return Math.min(limit, leaf * 32 + lowestBit(word));
  }

  /** Where the free run that holds `slot` starts, or `floor` if it starts before that. */
  private runStart(slot: number, floor: number): number {
    let leaf = slot >>> LEAF_BITS;
    let word = this.leaves[leaf] & ~(-1 << (slot & 31));
    while (word === 0) {
      if (leaf * 32 <= floor) return floor;
      word = this.leaves[--leaf];
    }
    return Math.max(floor, leaf * 32 + highestBit(word) + 1);
  }
}
