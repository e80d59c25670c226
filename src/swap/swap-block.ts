/**
 * Swap blocks: the slot addresses of 32 consecutive pages of one cache, from a multiple of 32.
 *
 *   | hash links | cache | first page | used count | slot 0 | slot 1 | ... | slot 31 |
 *
 * The used count equals the number of entries that are not `NO_SLOT`.
 */

import { mustHold } from '../base/errors.js';
import { RecordTable } from '../base/record-table.js';
import { NO_SLOT, type PageIndex, type SlotAddress, SWAP_BLOCK_PAGES } from '../base/units.js';
import { FIRST_VALUE_FIELD } from './cache-keyed-hash.js';

const USED = FIRST_VALUE_FIELD;
const SLOTS = FIRST_VALUE_FIELD + 1;

/** A page's place in its block. `&` keeps the low bits of any safe integer. */
export function entryOf(pageIndex: PageIndex): number {
  return pageIndex & (SWAP_BLOCK_PAGES - 1);
}

export class SwapBlocks {
  readonly records = new RecordTable(SLOTS + SWAP_BLOCK_PAGES);

  create(): number {
    const block = this.records.allocate();
    this.records.fill(block, SLOTS, NO_SLOT);
    return block;
  }

  /** Zero for a block that has been released. */
  usedCount(block: number): number {
    return this.records.get(block, USED);
  }

  slotAt(block: number, entry: number): SlotAddress {
    return this.records.get(block, SLOTS + entry);
  }

  /** Sets an entry and returns what it held. */
  exchange(block: number, entry: number, slot: SlotAddress): SlotAddress {
    const previous = this.slotAt(block, entry);
    this.records.set(block, SLOTS + entry, slot);
    this.records.add(block, USED, Number(slot !== NO_SLOT) - Number(previous !== NO_SLOT));
    return previous;
  }

  verify(block: number): void {
    let used = 0;
    for (let entry = 0; entry < SWAP_BLOCK_PAGES; entry++) if (this.slotAt(block, entry) !== NO_SLOT) used++;
    const count = this.usedCount(block);
    mustHold(used === count && used > 0, () => `swap block ${block} counts ${count} slots and holds ${used}`);
  }
}
