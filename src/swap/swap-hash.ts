/**
 * The swap hash: every swap block of every cache, found by cache and page index.
 *
 *   (cache, page) -> bucket -> swap block -> entry `page mod 32` -> slot address
 *
 * A block is in the table exactly as long as one of its entries holds a slot.
 */

import { mustHold } from '../base/errors.js';
import { NONE } from '../base/record-table.js';
import { type CacheId, NO_SLOT, type PageIndex, type SlotAddress, SWAP_BLOCK_PAGES } from '../base/units.js';
import { CacheKeyedHash } from './cache-keyed-hash.js';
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

  slotOf(cacheId: CacheId, pageIndex: PageIndex): SlotAddress {
    const block = this.blockOf(cacheId, pageIndex);
    return block === NONE ? NO_SLOT : this.blocks.slotAt(block, entryOf(pageIndex));
  }

  /** Gives a page a slot, or none with `NO_SLOT`, and returns the slot that it had. */
  exchange(cacheId: CacheId, pageIndex: PageIndex, slot: SlotAddress): SlotAddress {
    let block = this.blockOf(cacheId, pageIndex);
    if (block === NONE) {
      if (slot === NO_SLOT) return NO_SLOT;
      block = this.blocks.create();
      this.index.insert(block, cacheId, pageIndex - entryOf(pageIndex));
      this.lastBlock = block;
    }
    const previous = this.blocks.exchange(block, entryOf(pageIndex), slot);
    if (this.blocks.usedCount(block) === 0) {
      this.index.chains.remove(block);
      this.blocks.records.release(block);
      this.lastBlock = NONE;
    }
    return previous;
  }

  /** Visits every page that has a slot. The table must not change meanwhile. */
  forEachSlot(visit: (slot: SlotAddress, cacheId: CacheId, pageIndex: PageIndex) => void): void {
    this.index.chains.forEach((block) => {
      const cacheId = this.index.cacheOf(block);
      const firstPage = this.index.pageOf(block);
      for (let entry = 0; entry < SWAP_BLOCK_PAGES; entry++) {
        const slot = this.blocks.slotAt(block, entry);
        if (slot !== NO_SLOT) visit(slot, cacheId, firstPage + entry);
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
