import { NO_PAGE } from '../base/page-set.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import type { Ext4Helper } from './helper.js';

/** Trimming takes at most this share of the time. */
const DUTY = 1 / 10;

/**
 * Has ext4 discard its free blocks, which the loop device turns into holes in the image. The mount option `discard` would
 * do that inside each `unlink`, and make it wait.
 */
export class Trimmer {
  private heldPages = 0;
  private usedBlocks = 0;
  private isDue = false;
  private notBefore = 0;

  constructor(
    private readonly helper: Ext4Helper,
    private readonly image: AnonymousCache,
    private readonly groupBlocks: number,
  ) {}

  /** Trims if blocks may have been freed. New data can hide a deletion from `usedBlocks`, but then the image grows. */
  async trimIfDue(usedBlocks: number): Promise<void> {
    this.isDue ||= usedBlocks < this.usedBlocks || this.image.held.size > this.heldPages;
    this.usedBlocks = usedBlocks;
    this.heldPages = this.image.held.size;
    const start = performance.now();
    if (!this.isDue || start < this.notBefore) return;
    this.isDue = false;
    await this.trim();
    this.notBefore = start + (performance.now() - start) / DUTY;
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
