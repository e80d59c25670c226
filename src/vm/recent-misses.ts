import type { CacheId, PageIndex } from '../base/units.js';
import { hashKey } from '../swap/cache-keyed-hash.js';

const BITS = 1 << 19;
/** The filter starts over when this share of it is set, which bounds how often it errs. */
const MOST_SET = BITS / 8;

/** Remembers, approximately, the last 65,536 or so pages that were read from swap and not kept. */
export class RecentMisses {
  private readonly words = new Int32Array(BITS / 32);
  private setCount = 0;

  /** Notes a miss, and says whether the page has missed before. */
  repeats(cacheId: CacheId, pageIndex: PageIndex): boolean {
    const bit = hashKey(cacheId, pageIndex) & (BITS - 1);
    if (this.words[bit >> 5] & (1 << (bit & 31))) return true;
    if (++this.setCount > MOST_SET) {
      this.words.fill(0);
      this.setCount = 1;
    }
    this.words[bit >> 5] |= 1 << (bit & 31);
    return false;
  }
}
