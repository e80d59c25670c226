import { type CacheId, MAX_RUN_SLOTS, type PageIndex } from '../base/units.js';

const STREAMS = 64;
/** Smaller transfers always go through the pool, where they are gathered into clusters. */
const MIN_TRANSFER_PAGES = 16;
/** The kernel sends read-ahead and parallel writes slightly out of order. */
const TOLERANCE_PAGES = 2 * MAX_RUN_SLOTS;
const MAX_LEAD_IN_PAGES = 2048;

/**
 * Recognises long sequential transfers, which gain nothing from the pool. The start of each still goes through it,
 * so a file that is read again and again becomes resident a piece a pass.
 */
export class StreamDetector {
  private readonly caches = new Int32Array(STREAMS);
  private readonly nextPages = new Float64Array(STREAMS);
  private readonly lengths = new Float64Array(STREAMS);

  /** Notes a transfer, and says whether it is part of a stream that is long beside a pool of `poolPages`. */
  isLong(cacheId: CacheId, firstPage: PageIndex, pageCount: number, poolPages: number): boolean {
    if (pageCount < MIN_TRANSFER_PAGES) return false;
    const stream = cacheId % STREAMS;
    const continues =
      this.caches[stream] === cacheId && Math.abs(firstPage - this.nextPages[stream]) <= TOLERANCE_PAGES;
    // A pass that starts over is a new stream, however short the file.
    const restarts = firstPage === 0;
    this.caches[stream] = cacheId;
    this.nextPages[stream] = firstPage + pageCount;
    this.lengths[stream] = (continues && !restarts ? this.lengths[stream] : 0) + pageCount;
    return this.lengths[stream] > Math.min(poolPages / 4, MAX_LEAD_IN_PAGES);
  }
}
