import createDebug from 'debug';
import { NO_PAGE } from '../base/page-set.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import type { Ext4Helper } from './helper.js';

/** The pause after a trim is this many times as long as the trim, up to a limit. Under load, most of a trim is waiting. */
const PAUSE_FACTOR = 9;
const LONGEST_PAUSE_MS = 1500;
const debug = createDebug('swapfs:ext4');

/**
 * Has ext4 discard its free blocks, which the loop device turns into holes in the image. The mount option `discard` would
 * do that inside each `unlink`, and make it wait.
 */
export class Trimmer {
  private heldPages = 0;
  private allocatedBlocks = 0;
  private isDue = false;
  private notBefore = 0;

  constructor(
    private readonly helper: Ext4Helper,
    private readonly image: AnonymousCache,
    private readonly groupBlocks: number,
  ) {}

  /** Trims if blocks may have been freed. New data can hide a deletion, but only once it makes the image grow. */
  async trimIfDue(allocatedBlocks: number): Promise<void> {
    this.isDue ||= allocatedBlocks < this.allocatedBlocks || this.image.held.size > this.heldPages;
    this.allocatedBlocks = allocatedBlocks;
    this.heldPages = this.image.held.size;
    const start = performance.now();
    if (!this.isDue || start < this.notBefore) return;
    this.isDue = false;
    const heldBefore = this.heldPages;
    await this.trim();
    const tookMs = performance.now() - start;
    this.notBefore = performance.now() + Math.min(PAUSE_FACTOR * tookMs, LONGEST_PAUSE_MS);
    debug('trimmed from %d to %d pages in %d ms', heldBefore, this.image.held.size, Math.round(tookMs));
  }

  /** Visits only the groups of which the image holds pages. ext4 skips those that it has freed nothing in since. */
  async trim(): Promise<void> {
    const { groupBlocks, image } = this;
    for (let page = image.held.next(0); page !== NO_PAGE; ) {
      const first = page - (page % groupBlocks);
      let end = first;
      for (; page !== NO_PAGE && page < end + groupBlocks; page = image.held.next(end)) end += groupBlocks;
      await this.helper.trim(first, end);
    }
    this.heldPages = Math.min(this.heldPages, image.held.size);
  }
}
