/**
 * The packs. A pack is up to 32 pages, which came from one swap block, stored together in consecutive slots.
 *
 *   | first slot | slot count | method | bytes | references | stored mask | live mask | counts |
 *
 * Each page has an index, which never changes. The stored mask says which indexes the pack's bytes expand to, in
 * order; the live mask says which of them a swap block still refers to. A pack takes 32 bytes. From the time that one
 * of its pages is first shared it takes 128 more, for a count of references to each index.
 *
 * A pack with more slots than references is *oversized*. It uses more slots than its live pages reserved, so it is listed
 * until it has been stored again. A pack with no slots is being compressed, is kept in memory after a failed write, or
 * was found damaged.
 */
import { countBits, maskOfRange } from '../base/bits.js';
import { mustHold } from '../base/errors.js';
import { createPageSetNodes, PageSet } from '../base/page-set.js';
import { NONE, RecordTable } from '../base/record-table.js';
import { PAGE_SIZE, pagesFor, type SlotAddress, SWAP_BLOCK_PAGES } from '../base/units.js';
import { Method } from '../storage/compression.js';
import { MAX_PACKS, type PackId } from './swap-location.js';

const FIRST_SLOT = 0;
const SLOT_COUNT = 1;
const METHOD = 2;
const BYTES = 3;
const REFERENCES = 4;
const STORED = 5;
const LIVE = 6;
const COUNTS = 7;

const MANY_UNWRITTEN = 24;

export class PackTable {
  size = 0;
  /** Slots that packs take. */
  usedSlots = 0;
  /** References to packs. */
  packedPages = 0;
  /** References beyond the first to each page. */
  sharedPages = 0;
  readonly oversized = new PageSet(createPageSetNodes());
  /** The plain pages of packs that no swap file would take. */
  readonly unwritten = new Map<PackId, Buffer>();
  private readonly records = new RecordTable(COUNTS + 1);
  private readonly counts = new RecordTable(SWAP_BLOCK_PAGES);

  get isFull(): boolean {
    return this.size >= MAX_PACKS;
  }

  /** Unwritten packs are outside the pool's budget, so nothing that could add one is begun while there are many. */
  get hasManyUnwritten(): boolean {
    return this.unwritten.size >= MANY_UNWRITTEN;
  }

  /** One past the highest id in use. */
  get idLimit(): PackId {
    return this.records.idLimit;
  }

  /** A pack with no slots yet, and one reference to each of its pages. */
  create(firstIndex: number, pageCount: number): PackId {
    const pack = this.records.allocate();
    const mask = maskOfRange(0, firstIndex, firstIndex + pageCount);
    this.records.set(pack, STORED, mask);
    this.records.set(pack, LIVE, mask);
    this.records.set(pack, REFERENCES, pageCount);
    this.packedPages += pageCount;
    this.size++;
    return pack;
  }

  /** Its slots are the caller's to release. */
  destroy(pack: PackId): void {
    this.setSlots(pack, 0, Method.none, 0);
    const counts = this.records.get(pack, COUNTS);
    if (counts !== NONE) this.counts.release(counts);
    this.records.release(pack);
    this.size--;
  }

  /** Zero for an id that is not in use. */
  references(pack: PackId): number {
    return this.records.get(pack, REFERENCES);
  }

  referencesTo(pack: PackId, index: number): number {
    const counts = this.records.get(pack, COUNTS);
    return counts === NONE ? (this.liveMask(pack) >>> index) & 1 : this.counts.get(counts, index);
  }

  firstSlot(pack: PackId): SlotAddress {
    return this.records.get(pack, FIRST_SLOT);
  }

  slotCount(pack: PackId): number {
    return this.records.get(pack, SLOT_COUNT);
  }

  method(pack: PackId): Method {
    return this.records.get(pack, METHOD) as Method;
  }

  byteCount(pack: PackId): number {
    return this.records.get(pack, BYTES);
  }

  /** The pages that it expands to. */
  pageCount(pack: PackId): number {
    return countBits(this.records.get(pack, STORED));
  }

  liveMask(pack: PackId): number {
    return this.records.get(pack, LIVE);
  }

  /** Where a page starts in the expanded pack. */
  byteOffsetOf(pack: PackId, index: number): number {
    return countBits(this.records.get(pack, STORED) & ~(-1 << index)) * PAGE_SIZE;
  }

  /** Records where the pack's bytes now are: nowhere, if `byteCount` is 0. */
  setSlots(pack: PackId, firstSlot: SlotAddress, method: Method, byteCount: number): void {
    this.usedSlots += pagesFor(byteCount) - this.slotCount(pack);
    this.records.set(pack, FIRST_SLOT, firstSlot);
    this.records.set(pack, SLOT_COUNT, pagesFor(byteCount));
    this.records.set(pack, METHOD, method);
    this.records.set(pack, BYTES, byteCount);
    this.unwritten.delete(pack);
    this.updateOversized(pack);
  }

  /** Records that the pack now expands to its live pages alone. */
  forgetDeadPages(pack: PackId): void {
    this.records.set(pack, STORED, this.liveMask(pack));
  }

  retain(pack: PackId, firstIndex: number, pageCount: number): void {
    let counts = this.records.get(pack, COUNTS);
    if (counts === NONE) {
      counts = this.counts.allocate();
      for (let index = 0; index < SWAP_BLOCK_PAGES; index++)
        this.counts.set(counts, index, this.referencesTo(pack, index));
      this.records.set(pack, COUNTS, counts);
    }
    for (let index = firstIndex; index < firstIndex + pageCount; index++) this.counts.add(counts, index, 1);
    this.records.add(pack, REFERENCES, pageCount);
    this.packedPages += pageCount;
    this.sharedPages += pageCount;
    this.updateOversized(pack);
  }

  /** Returns the references that are left. At 0 the pack must be destroyed. */
  release(pack: PackId, firstIndex: number, pageCount: number): number {
    const counts = this.records.get(pack, COUNTS);
    let dead = maskOfRange(0, firstIndex, firstIndex + pageCount);
    for (let index = firstIndex; counts !== NONE && index < firstIndex + pageCount; index++) {
      if (this.counts.add(counts, index, -1) === 0) continue;
      dead &= ~(1 << index);
      this.sharedPages--;
    }
    this.records.set(pack, LIVE, this.liveMask(pack) & ~dead);
    this.packedPages -= pageCount;
    const left = this.records.add(pack, REFERENCES, -pageCount);
    if (left > 0) this.updateOversized(pack);
    return left;
  }

  *ids(): Generator<PackId> {
    for (let pack = 1; pack < this.idLimit; pack++) if (this.references(pack) > 0) yield pack;
  }

  verify(): void {
    const sums = { size: 0, usedSlots: 0, packedPages: 0, sharedPages: 0 };
    let oversized = 0;
    for (const pack of this.ids()) {
      let references = 0;
      let live = 0;
      for (let index = 0; index < SWAP_BLOCK_PAGES; index++) {
        references += this.referencesTo(pack, index);
        if (this.referencesTo(pack, index) > 0) live |= 1 << index;
      }
      const isStored = (live & ~this.records.get(pack, STORED)) === 0;
      mustHold(
        references === this.references(pack) && live === this.liveMask(pack) && isStored,
        () => `pack ${pack} miscounts its references`,
      );
      const isOversized = this.slotCount(pack) > references;
      mustHold(isOversized === this.oversized.has(pack), () => `the list of oversized packs is wrong about ${pack}`);
      oversized += Number(isOversized);
      sums.size++;
      sums.usedSlots += this.slotCount(pack);
      sums.packedPages += references;
      sums.sharedPages += references - countBits(live);
    }
    mustHold(oversized === this.oversized.size, () => 'a pack that has gone is listed as oversized');
    for (const [name, sum] of Object.entries(sums)) {
      mustHold(this[name as keyof typeof sums] === sum, () => `the pack table's ${name} is not ${sum}`);
    }
  }

  private updateOversized(pack: PackId): void {
    if (this.slotCount(pack) > this.references(pack)) this.oversized.addRange(pack, pack + 1);
    else if (this.oversized.size > 0) this.oversized.deleteRange(pack, pack + 1);
  }
}
