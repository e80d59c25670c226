/**
 * The swap hash: every swap block of every cache, found by cache and page index.
 *
 *   (cache, page) -> bucket -> swap block -> entry `page mod 32` -> place: a slot, or a page of a pack
 *
 * A block is in the table exactly as long as one of its entries holds a place.
 */

import { mustHold } from '../base/errors.js';
import { NONE } from '../base/record-table.js';
import { type CacheId, type PageIndex, SWAP_BLOCK_PAGES } from '../base/units.js';
import { CacheKeyedHash } from './cache-keyed-hash.js';
import { NO_PLACE, type Place } from './place.js';
import { entryOf, SwapBlocks } from './swap-block.js';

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

  placeOf(cacheId: CacheId, pageIndex: PageIndex): Place {
    const block = this.blockOf(cacheId, pageIndex);
    return block === NONE ? NO_PLACE : this.blocks.placeAt(block, entryOf(pageIndex));
  }

  /** Gives a page a place, or none with `NO_PLACE`, and returns the place that it had. */
  exchange(cacheId: CacheId, pageIndex: PageIndex, place: Place): Place {
    let block = this.blockOf(cacheId, pageIndex);
    if (block === NONE) {
      if (place === NO_PLACE) return NO_PLACE;
      block = this.blocks.create();
      this.index.insert(block, cacheId, pageIndex - entryOf(pageIndex));
      this.lastBlock = block;
    }
    const previous = this.blocks.exchange(block, entryOf(pageIndex), place);
    if (this.blocks.usedCount(block) === 0) {
      this.index.chains.remove(block);
      this.blocks.records.release(block);
      this.lastBlock = NONE;
    }
    return previous;
  }

  /** Visits every page that has a place. The table must not change meanwhile. */
  forEachPlace(visit: (place: Place, cacheId: CacheId, pageIndex: PageIndex) => void): void {
    this.index.chains.forEach((block) => {
      const cacheId = this.index.cacheOf(block);
      const firstPage = this.index.pageOf(block);
      for (let entry = 0; entry < SWAP_BLOCK_PAGES; entry++) {
        const place = this.blocks.placeAt(block, entry);
        if (place !== NO_PLACE) visit(place, cacheId, firstPage + entry);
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
