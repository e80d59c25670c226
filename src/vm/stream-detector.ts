import { type CacheId, MAX_RUN_SLOTS, type PageIndex } from '../base/units.js';

const STREAMS = 64;
/** Smaller transfers always go through the pool, where they are gathered into clusters. */
const MIN_TRANSFER_PAGES = 16;
/** The kernel sends read-ahead and parallel writes slightly out of order. */
const TOLERANCE_PAGES = 2 * MAX_RUN_SLOTS;
const MAX_LEAD_IN_PAGES = 2048;

/** A sequential transfer. */
export class Stream {
  cacheId: CacheId = 0;
  nextPage: PageIndex = 0;
  /** In pages. */
  length = 0;
  /** Whether it is likely to go on: it began at the start of its file, or has had more than one transfer. */
  isSteady = false;
  /** The disk has been asked for the pages before this one. It is 0 until the stream has met a cold read. */
  fetchedEnd: PageIndex = 0;
  /** The serial number of its last transfer. */
  seenAt = 0;

  /**
   * Whether it is long beside a pool of that size, and so gains nothing from it. The start of each stream still goes
   * through the pool, so a file that is read again and again becomes resident a piece a pass.
   */
  isLong(poolPages: number): boolean {
    return this.length > Math.min(poolPages / 4, MAX_LEAD_IN_PAGES);
  }
}

/** Follows one sequential transfer in each of a few caches. */
export class StreamDetector {
  private readonly streams = Array.from({ length: STREAMS }, () => new Stream());

  private transfers = 0;

  /** How many streams are being read ahead from the disk. */
  get fetchingCount(): number {
    return this.streams.filter(({ fetchedEnd, seenAt }) => fetchedEnd > 0 && this.transfers - seenAt < STREAMS).length;
  }

  /** The stream of a cache, if one is being followed. */
  streamOf(cacheId: CacheId): Stream | undefined {
    const stream = this.streams[cacheId % STREAMS];
    return stream.cacheId === cacheId ? stream : undefined;
  }

  /** Notes a transfer, and returns the stream that it starts or continues. A small one belongs to none. */
  note(cacheId: CacheId, firstPage: PageIndex, pageCount: number): Stream | undefined {
    if (pageCount < MIN_TRANSFER_PAGES) return undefined;
    const stream = this.streams[cacheId % STREAMS];
    const isSameCache = stream.cacheId === cacheId;
    // A transfer that met a cold read is made again.
    if (isSameCache && firstPage > 0 && firstPage + pageCount === stream.nextPage) return stream;
    // A pass that starts over is a new stream, however short the file.
    if (!isSameCache || firstPage === 0 || Math.abs(firstPage - stream.nextPage) > TOLERANCE_PAGES) {
      stream.cacheId = cacheId;
      stream.length = 0;
      stream.fetchedEnd = 0;
    }
    stream.isSteady = firstPage === 0 || stream.length > 0;
    stream.seenAt = ++this.transfers;
    stream.nextPage = firstPage + pageCount;
    stream.length += pageCount;
    return stream;
  }
}
