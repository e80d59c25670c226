/**
 * The swap hash: every swap block of every cache, found by cache and page index.
 *
 *   (cache, page) -> bucket -> swap block -> entry `page mod 32` -> location: a slot, or a page of a pack
 *
 * A block is in the table exactly as long as one of its entries holds a location.
 */

import { mustHold } from '../base/errors.js';
import { NONE } from '../base/record-table.js';
import { type CacheId, type PageIndex, SWAP_BLOCK_PAGES } from '../base/units.js';
import { CacheKeyedHash } from './cache-keyed-hash.js';
import { entryOf, SwapBlocks } from './swap-block.js';
import { locationAfter, NO_LOCATION, type SwapLocation } from './swap-location.js';

export class SwapHash {
  readonly blocks = new SwapBlocks();
  readonly index = new CacheKeyedHash(this.blocks.records);

  // Runs of pages ask for the same block 32 times, so the last answer is kept.
  private lastCache: CacheId = -1;
  private lastFirstPage: PageIndex = -1;
  private lastBlock = NONE;

  get blockCount(): number {
    return this.index.chains.size;
  }

  get bucketCount(): number {
    return this.index.chains.bucketCount;
  }

  /** The block that covers a page, or `NONE`. */
  blockOf(cacheId: CacheId, pageIndex: PageIndex): number {
    const firstPage = pageIndex - entryOf(pageIndex);
    if (cacheId !== this.lastCache || firstPage !== this.lastFirstPage) {
      this.lastCache = cacheId;
      this.lastFirstPage = firstPage;
      this.lastBlock = this.index.find(cacheId, firstPage);
    }
    return this.lastBlock;
  }

  locationOf(cacheId: CacheId, pageIndex: PageIndex): SwapLocation {
    const block = this.blockOf(cacheId, pageIndex);
    return block === NONE ? NO_LOCATION : this.blocks.locationAt(block, entryOf(pageIndex));
  }

  /** How many pages from `first` on, up to `limit`, have the run of locations that starts at `location`, or have none. */
  runLength(cacheId: CacheId, first: PageIndex, location: SwapLocation, limit: number): number {
    let done = 0;
    while (done < limit) {
      const block = this.blockOf(cacheId, first + done);
      const most = Math.min(limit - done, SWAP_BLOCK_PAGES - entryOf(first + done));
      let count = location === NO_LOCATION ? most : 0;
      if (block !== NONE)
        count = this.blocks.runLength(block, entryOf(first + done), locationAfter(location, done), most);
      done += count;
      if (count < most) break;
    }
    return done;
  }

  /** Gives a run of locations to pages that have none. */
  enter(cacheId: CacheId, first: PageIndex, pageCount: number, location: SwapLocation): void {
    for (let done = 0; done < pageCount; ) {
      const entry = entryOf(first + done);
      const count = Math.min(pageCount - done, SWAP_BLOCK_PAGES - entry);
      if (this.blockOf(cacheId, first + done) === NONE) {
        this.lastBlock = this.blocks.create();
        this.index.insert(this.lastBlock, cacheId, first + done - entry);
      }
      this.blocks.enter(this.lastBlock, entry, locationAfter(location, done), count);
      done += count;
    }
  }

  /** Clears the locations of pages that all have one. */
  remove(cacheId: CacheId, first: PageIndex, pageCount: number): void {
    for (let done = 0; done < pageCount; ) {
      const block = this.blockOf(cacheId, first + done);
      const count = Math.min(pageCount - done, SWAP_BLOCK_PAGES - entryOf(first + done));
      if (this.blocks.vacate(block, entryOf(first + done), count) === 0) {
        this.index.chains.remove(block);
        this.blocks.records.release(block);
        this.lastBlock = NONE;
      }
      done += count;
    }
  }

  /** Visits every page that has a location. The table must not change meanwhile. */
  forEachLocation(visit: (location: SwapLocation, cacheId: CacheId, pageIndex: PageIndex) => void): void {
    this.index.chains.forEach((block) => {
      const cacheId = this.index.cacheOf(block);
      const firstPage = this.index.pageOf(block);
      for (let entry = 0; entry < SWAP_BLOCK_PAGES; entry++) {
        const location = this.blocks.locationAt(block, entry);
        if (location !== NO_LOCATION) visit(location, cacheId, firstPage + entry);
      }
    });
  }

  verify(): void {
    this.index.chains.verify();
    this.index.chains.forEach((block) => {
      this.blocks.verify(block);
      const firstPage = this.index.pageOf(block);
      mustHold(
        entryOf(firstPage) === 0 && this.index.find(this.index.cacheOf(block), firstPage) === block,
        () => `swap block ${block} is not found by its own key`,
      );
    });
  }
}
