import { type CacheId, MAX_RUN_SLOTS, type PageIndex } from '../base/units.js';

const STREAMS = 64;
/** Smaller transfers always go through the pool, where they are gathered into clusters. */
export const LARGE_TRANSFER_PAGES = 16;
/** The kernel sends read-ahead and parallel writes slightly out of order. */
const TOLERANCE_PAGES = 2 * MAX_RUN_SLOTS;
/** A small transfer continues a stream only from this near, or random ones would make streams. */
const SMALL_TOLERANCE_PAGES = 32;
const CLOSE_GAP = 4;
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
  /** The packs of the pages before this one have been expanded ahead. */
  expandedEnd: PageIndex = 0;
  /** How many of its latest transfers came with few of other streams between them. */
  closeTransfers = 0;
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

/** Follows a few sequential transfers. Several may be in one cache, as the files of a disk image are. */
export class StreamDetector {
  private readonly streams = Array.from({ length: STREAMS }, () => new Stream());

  private transfers = 0;

  constructor(private readonly followsSmallTransfers: boolean = false) {}

  /** How many streams are being read ahead from the disk. */
  get fetchingCount(): number {
    let count = 0;
    for (const { fetchedEnd, seenAt } of this.streams) if (fetchedEnd > 0 && this.transfers - seenAt < STREAMS) count++;
    return count;
  }

  /** The stream whose last transfer ended in (first, end]. */
  streamEndingIn(cacheId: CacheId, first: PageIndex, end: PageIndex): Stream | undefined {
    return this.streams.find(
      (stream) => stream.cacheId === cacheId && stream.nextPage > first && stream.nextPage <= end,
    );
  }

  /** Notes a transfer, and returns the stream that it starts or continues. */
  note(cacheId: CacheId, firstPage: PageIndex, pageCount: number): Stream | undefined {
    const isSmall = pageCount < LARGE_TRANSFER_PAGES;
    if (isSmall && !this.followsSmallTransfers) return undefined;
    const endPage = firstPage + pageCount;
    let nearest: Stream | undefined;
    let nearestDistance = (isSmall ? SMALL_TOLERANCE_PAGES : TOLERANCE_PAGES) + 1;
    let oldest = this.streams[0];
    for (const stream of this.streams) {
      if (stream.seenAt < oldest.seenAt) oldest = stream;
      if (stream.cacheId !== cacheId) continue;
      // A transfer that met a cold read is made again.
      if (firstPage > 0 && endPage === stream.nextPage) return stream;
      const distance = Math.abs(firstPage - stream.nextPage);
      if (distance >= nearestDistance) continue;
      nearest = stream;
      nearestDistance = distance;
    }
    const stream = nearest ?? oldest;
    // A pass that starts over is a new stream, however short the file.
    if (!nearest || firstPage === 0) {
      stream.cacheId = cacheId;
      stream.length = 0;
      stream.fetchedEnd = 0;
      stream.expandedEnd = 0;
    }
    stream.isSteady = firstPage === 0 || stream.length > 0;
    stream.closeTransfers =
      stream.length > 0 && this.transfers - stream.seenAt < CLOSE_GAP ? stream.closeTransfers + 1 : 0;
    stream.seenAt = ++this.transfers;
    stream.nextPage = endPage;
    stream.length += pageCount;
    return stream;
  }
}
