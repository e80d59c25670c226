import { MAX_RUN_SLOTS, type PageIndex, pageOf } from '../base/units.js';
import type { PageStates } from './page-states.js';
import type { Paging } from './paging.js';
import { LARGE_TRANSFER_PAGES, type Stream, type StreamDetector } from './stream-detector.js';

/** How far ahead of a reader the disk is kept busy, at most. The window grows with the stream. */
const MAX_FETCH_PAGES = 4096;
const MIN_FETCH_PAGES = 64;
/** All streams together stay within this share of the usable memory, or the kernel would drop slots before their use. */
const FETCH_SHARE = 1 / 16;
/** With direct I/O they stay within this share of the read cache, counting on no better compression than this. */
const READ_CACHE_SHARE = 1 / 2;
const MAX_PAGES_PER_SLOT = 4;
/**
 * With direct I/O, a stream is read ahead only once it is this long, or has had this many transfers close together.
 * What was read for one of a merge's many short runs would leave the read cache before its use.
 */
const PROVEN_PAGES = 1024;
const PROVEN_TRANSFERS = 8;
/** How far ahead packs are expanded. */
const EXPAND_PAGES = MAX_RUN_SLOTS;

/** Gets pages ready for a sequential reader, in the order of the file and on other threads. */
export class Prefetcher {
  constructor(
    private readonly paging: Paging,
    private readonly streams: StreamDetector,
  ) {}

  /** Starts expanding the packs of the pages, as far as their slots are cached. Returns the page where it stopped. */
  expand(cache: PageStates, first: PageIndex, end: PageIndex): PageIndex {
    const { swapPager } = this.paging;
    if (swapPager.packs.size === 0) return first;
    return this.paging.forEachSwappedRun(cache, first, end, (location) => swapPager.expandAhead(location));
  }

  /** From now on the stream is read ahead from the disk. */
  noteColdRead(cache: PageStates, stream: Stream): void {
    stream.fetchedEnd = Math.max(stream.fetchedEnd, stream.nextPage);
    this.fetch(cache, stream);
  }

  /** Call once a read of the stream has been answered. */
  runAhead(cache: PageStates, stream: Stream): void {
    if (stream.fetchedEnd > 0) this.fetch(cache, stream);
    // A merge reads one piece from each of many offsets. Packs expanded ahead for it would be evicted before their use.
    if (stream.isSteady && stream.length >= LARGE_TRANSFER_PAGES) {
      const end = stream.nextPage + Math.min(stream.length, EXPAND_PAGES);
      stream.expandedEnd = this.expand(cache, Math.max(stream.expandedEnd, stream.nextPage), end);
    }
  }

  /** How many pages all streams together may be read ahead by. */
  private get budgetPages(): number {
    const { io, swapPager } = this.paging;
    const { readCacheBytes, memoryBytes } = io.pressure;
    if (readCacheBytes === undefined) return pageOf(memoryBytes * FETCH_SHARE);
    const pagesPerSlot = Math.min(MAX_PAGES_PER_SLOT, swapPager.packs.packedPages / swapPager.packs.usedSlots || 1);
    const packedShare = swapPager.packs.packedPages / Math.max(1, swapPager.storedPages);
    return pageOf(readCacheBytes * READ_CACHE_SHARE) * (1 + (pagesPerSlot - 1) * packedShare);
  }

  private fetch(cache: PageStates, stream: Stream): void {
    const isDirect = this.paging.io.pressure.readCacheBytes !== undefined;
    if (stream.length < LARGE_TRANSFER_PAGES) return;
    if (isDirect && stream.length < PROVEN_PAGES && stream.closeTransfers < PROVEN_TRANSFERS) return;
    const share = Math.floor(this.budgetPages / Math.max(1, this.streams.fetchingCount));
    const window = Math.min(2 * stream.length, MAX_FETCH_PAGES, Math.max(isDirect ? 0 : MIN_FETCH_PAGES, share));
    if (window < LARGE_TRANSFER_PAGES) return;
    const first = Math.max(stream.fetchedEnd, stream.nextPage);
    const end = stream.nextPage + window;
    // Large pieces cost the disk less.
    if (end - first < window / 4) return;
    stream.fetchedEnd = end;
    this.paging.io.readAhead(this.paging.swappedRuns(cache, first, end));
  }
}
