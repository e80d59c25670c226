/**
 * Swap blocks: the locations of 32 consecutive pages of one cache, from a multiple of 32.
 *
 *   | hash links | cache | first page | used count | location 0 | location 1 | ... | location 31 |
 *
 * The used count equals the number of entries that are not `NO_LOCATION`. A block takes 152 bytes.
 */

import { mustHold } from '../base/errors.js';
import { RecordTable } from '../base/record-table.js';
import { type PageIndex, SWAP_BLOCK_PAGES } from '../base/units.js';
import { FIRST_VALUE_FIELD } from './cache-keyed-hash.js';
import { locationAfter, NO_LOCATION, type SwapLocation } from './swap-location.js';

const USED = FIRST_VALUE_FIELD;
const LOCATIONS = FIRST_VALUE_FIELD + 1;

/** A page's entry in its block. `&` keeps the low bits of any safe integer. */
export function entryOf(pageIndex: PageIndex): number {
  return pageIndex & (SWAP_BLOCK_PAGES - 1);
}

export class SwapBlocks {
  readonly records = new RecordTable(LOCATIONS + SWAP_BLOCK_PAGES);

  create(): number {
    const block = this.records.allocate();
    this.records.fill(block, LOCATIONS, NO_LOCATION);
    return block;
  }

  /** Zero for a block that has been released. */
  usedCount(block: number): number {
    return this.records.get(block, USED);
  }

  locationAt(block: number, entry: number): SwapLocation {
    return this.records.get(block, LOCATIONS + entry);
  }

  /** How many of `limit` entries from `entry` on hold the run that starts at `location`. */
  runLength(block: number, entry: number, location: SwapLocation, limit: number): number {
    const chunk = this.records.chunkOf(block);
    const at = this.records.offsetOf(block) + LOCATIONS + entry;
    const step = locationAfter(location, 1) - location;
    let count = 0;
    while (count < limit && chunk[at + count] === location + step * count) count++;
    return count;
  }

  /** Puts a run of locations into entries that are vacant. */
  enter(block: number, entry: number, location: SwapLocation, count: number): void {
    const chunk = this.records.chunkOf(block);
    const at = this.records.offsetOf(block) + LOCATIONS + entry;
    const step = locationAfter(location, 1) - location;
    for (let index = 0; index < count; index++) chunk[at + index] = location + step * index;
    this.records.add(block, USED, count);
  }

  /** Makes entries that are in use vacant, and returns the used count. */
  vacate(block: number, entry: number, count: number): number {
    const at = this.records.offsetOf(block) + LOCATIONS + entry;
    this.records.chunkOf(block).fill(NO_LOCATION, at, at + count);
    return this.records.add(block, USED, -count);
  }

  verify(block: number): void {
    let used = 0;
    for (let entry = 0; entry < SWAP_BLOCK_PAGES; entry++) if (this.locationAt(block, entry) !== NO_LOCATION) used++;
    const count = this.usedCount(block);
    mustHold(used === count && used > 0, () => `swap block ${block} counts ${count} locations and holds ${used}`);
  }
}
