/**
 * Swap blocks: the places of 32 consecutive pages of one cache, from a multiple of 32.
 *
 *   | hash links | cache | first page | used count | place 0 | place 1 | ... | place 31 |
 *
 * The used count equals the number of entries that are not `NO_PLACE`. A block takes 152 bytes.
 */

import { mustHold } from '../base/errors.js';
import { RecordTable } from '../base/record-table.js';
import { type PageIndex, SWAP_BLOCK_PAGES } from '../base/units.js';
import { FIRST_VALUE_FIELD } from './cache-keyed-hash.js';
import { NO_PLACE, type Place, placeAfter } from './place.js';

const USED = FIRST_VALUE_FIELD;
const PLACES = FIRST_VALUE_FIELD + 1;

/** A page's place in its block. `&` keeps the low bits of any safe integer. */
export function entryOf(pageIndex: PageIndex): number {
  return pageIndex & (SWAP_BLOCK_PAGES - 1);
}

export class SwapBlocks {
  readonly records = new RecordTable(PLACES + SWAP_BLOCK_PAGES);

  create(): number {
    const block = this.records.allocate();
    this.records.fill(block, PLACES, NO_PLACE);
    return block;
  }

  /** Zero for a block that has been released. */
  usedCount(block: number): number {
    return this.records.get(block, USED);
  }

  placeAt(block: number, entry: number): Place {
    return this.records.get(block, PLACES + entry);
  }

  /** How many of `limit` entries from `entry` on hold the run that starts at `place`. */
  runLength(block: number, entry: number, place: Place, limit: number): number {
    const chunk = this.records.chunkOf(block);
    const at = this.records.offsetOf(block) + PLACES + entry;
    const step = placeAfter(place, 1) - place;
    let count = 0;
    while (count < limit && chunk[at + count] === place + step * count) count++;
    return count;
  }

  /** Puts a run of places into entries that are vacant. */
  enter(block: number, entry: number, place: Place, count: number): void {
    const chunk = this.records.chunkOf(block);
    const at = this.records.offsetOf(block) + PLACES + entry;
    const step = placeAfter(place, 1) - place;
    for (let index = 0; index < count; index++) chunk[at + index] = place + step * index;
    this.records.add(block, USED, count);
  }

  /** Makes entries that are in use vacant, and returns the used count. */
  vacate(block: number, entry: number, count: number): number {
    const at = this.records.offsetOf(block) + PLACES + entry;
    this.records.chunkOf(block).fill(NO_PLACE, at, at + count);
    return this.records.add(block, USED, -count);
  }

  verify(block: number): void {
    let used = 0;
    for (let entry = 0; entry < SWAP_BLOCK_PAGES; entry++) if (this.placeAt(block, entry) !== NO_PLACE) used++;
    const count = this.usedCount(block);
    mustHold(used === count && used > 0, () => `swap block ${block} counts ${count} places and holds ${used}`);
  }
}
