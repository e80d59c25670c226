import { SwapfsError } from '../base/errors.js';
import { NO_PAGE } from '../base/page-set.js';
import type { RecordTable } from '../base/record-table.js';
import { formatPages } from '../base/size.js';
import { type CacheId, PAGE_SIZE, type PageIndex, pageOf, pagesFor, type SlotRun } from '../base/units.js';
import { type CacheIo, noRoomForPage } from './cache-io.js';
import type { Job } from './job.js';
import { PageStates } from './page-states.js';
import type { Paging } from './paging.js';
import type { Reservations } from './reservations.js';

/** 4 PiB, which keeps every offset and sum of offsets an exact integer. */
const MAX_CACHE_BYTES = 2 ** 52;

const SHORT_FETCH_SLOTS = 16;

const ZEROS = Buffer.alloc(PAGE_SIZE);

/** The parts of the swap system that a cache works with. */
export interface CacheContext {
  readonly overcommit: boolean;
  /** Pages freed in one step of long work. */
  readonly stepPages: number;
  readonly pageSetNodes: RecordTable;
  readonly cacheIo: CacheIo;
  readonly paging: Paging;
  readonly reservations: Reservations;
  /** The pages that can be reserved now, after freeing as much of destroyed caches as `wantedPages` calls for. */
  roomFor(wantedPages: number): number;
  readonly preallocatingCaches: Set<AnonymousCache>;
  /** Gets disk blocks for what is reserved and `extraPages` more. Returns how many pages beyond the former are sure of room. */
  backReservations(extraPages: number): number;
}

function requireWithinLimit(endOffset: number): void {
  if (endOffset > MAX_CACHE_BYTES) throw new SwapfsError('EFBIG', 'a file can be at most 4 PiB long');
}

/**
 * A resizable array of bytes in the pool and in swap.
 *
 * No page at or past the size is held, and the bytes of the last page past the size are zeros. The reservation
 * covers every held and preallocated page: without overcommit it runs from page 0 to the size or the last preallocated page.
 * The exception is what `markLost` adds, which gets a reservation only when it is overwritten.
 */
export class AnonymousCache extends PageStates {
  size = 0;
  reservedPages = 0;
  /** The serial number of the last growth of the reservation. */
  reservedAt = 0;
  /** Without overcommit: where the reservation ends, if `markLost` has extended the size past it. */
  private reservationEnd: PageIndex | undefined = undefined;

  constructor(
    id: CacheId,
    private readonly vm: CacheContext,
  ) {
    super(id, vm.pageSetNodes);
  }

  /**
   * Fills `target` from `byteOffset` on, up to the size, and returns the number of bytes.
   * `onFilled` gets that number earlier, before the pool's housekeeping, and must leave `target` as it is.
   */
  read(target: Buffer, byteOffset: number, onFilled?: (byteCount: number) => void): number {
    const { cacheIo } = this.vm;
    const length = Math.max(0, Math.min(target.length, this.size - byteOffset));
    try {
      for (let done = 0; done < length; ) {
        const page = pageOf(byteOffset + done);
        const inPageOffset = byteOffset + done - page * PAGE_SIZE;
        const wholePages = inPageOffset === 0 ? pageOf(length - done) : 0;
        const count = wholePages * PAGE_SIZE || Math.min(PAGE_SIZE - inPageOffset, length - done);
        if (wholePages > 0) cacheIo.readPages(this, page, wholePages, target, done);
        else cacheIo.readPart(this, page, inPageOffset, target.subarray(done, done + count));
        done += count;
      }
      onFilled?.(length);
    } finally {
      cacheIo.finishRead(this);
    }
    return length;
  }

  /** As write(2): stores as many leading bytes as there is room for, and throws only if that is none. */
  write(source: Buffer, byteOffset: number): number {
    if (source.length === 0) return 0;
    requireWithinLimit(byteOffset + 1);
    const length = this.affordableBytes(byteOffset, Math.min(source.length, MAX_CACHE_BYTES - byteOffset));
    const end = byteOffset + length;
    // A cold read must come before any change: if the retry were short, its count would leave out what the first try wrote.
    if (end % PAGE_SIZE !== 0 && end < this.size && pageOf(end) > pageOf(byteOffset)) {
      this.vm.cacheIo.probe(this, pageOf(end));
    }
    let done = 0;
    const writeMore = (): void => {
      done += this.writeSome(source, done, length - done, byteOffset + done);
    };
    try {
      while (done < length) {
        if (done === 0) writeMore();
        else this.vm.paging.io.waiting(writeMore);
        this.extendTo(byteOffset + done);
      }
    } catch (error) {
      if (done === 0 || !(error instanceof SwapfsError)) throw error;
    } finally {
      this.updateReservation();
    }
    return done;
  }

  /**
   * As `write`, by giving pages the locations of those of `source`, as far as they can be shared. Both offsets start a
   * page, and the count is of whole pages unless it ends both caches.
   */
  share(source: PageStates, sourceOffset: number, byteOffset: number, byteCount: number): number {
    requireWithinLimit(byteOffset + 1);
    const length = this.affordableBytes(byteOffset, Math.min(byteCount, MAX_CACHE_BYTES - byteOffset));
    const pageCount = this.vm.paging.share(source, pageOf(sourceOffset), this, pageOf(byteOffset), pagesFor(length));
    const done = Math.min(length, pageCount * PAGE_SIZE);
    if (done > 0) this.extendTo(byteOffset + done);
    this.updateReservation();
    return done;
  }

  /** As a write of zeros that holds no page for them. What was preallocated stays so. */
  writeHole(byteOffset: number, byteCount: number): void {
    const end = byteOffset + byteCount;
    if (this.vm.overcommit) requireWithinLimit(end);
    else this.requireRoom(byteOffset, byteCount);
    this.zeroEdges(byteOffset, end);
    this.vm.paging.discard(this, pagesFor(byteOffset), pageOf(end), Number.POSITIVE_INFINITY);
    this.extendTo(end);
    this.updateReservation();
  }

  /**
   * For data that the kernel has accepted and that cannot be stored. Every page that the range touches reads as `EIO`
   * until it is overwritten, and is not a hole. It extends the size if need be, needs no room, and cannot fail.
   */
  markLost(byteOffset: number, byteCount: number): void {
    const endOffset = Math.min(byteOffset + byteCount, MAX_CACHE_BYTES);
    if (endOffset <= byteOffset) return;
    const [first, end] = [pageOf(byteOffset), pagesFor(endOffset)];
    if (!this.vm.overcommit && end > this.reservedPages) this.reservationEnd = this.reservedPages;
    for (let page = first; this.vm.overcommit && page < end; page++) {
      if (this.held.has(page) || this.preallocated?.has(page)) continue;
      this.unreserved ??= this.held.emptySibling();
      this.unreserved.addRange(page, page + 1);
    }
    this.vm.paging.dropContents(this, first, end);
    this.vm.paging.noteLost(this, first, end, 'the data was accepted and could not be stored');
    this.size = Math.max(this.size, endOffset);
    this.updateReservation();
  }

  /** Whether that write is certain to succeed, even if every swap file does, so that it may be acknowledged before it is made. */
  isSureToTake(byteOffset: number, byteCount: number): boolean {
    const end = byteOffset + byteCount;
    const first = pageOf(byteOffset);
    const pageCount = pagesFor(end) - first;
    return (
      // A page that is written in part must not need its old bytes from swap.
      (byteOffset === first * PAGE_SIZE || this.resident?.has(first) === true) &&
      (end % PAGE_SIZE === 0 || end >= this.size) &&
      end <= MAX_CACHE_BYTES &&
      pageCount <= this.vm.paging.pool.freeFrames &&
      this.hasRoomFor(this.vm.overcommit ? pageCount : Math.max(0, first + pageCount - this.reservedPages))
    );
  }

  /** Throws `ENOSPC` unless the whole range can be reserved. */
  requireRoom(byteOffset: number, byteCount: number): void {
    requireWithinLimit(byteOffset + byteCount);
    const needed = this.unreservedPages(pageOf(byteOffset), pagesFor(byteOffset + byteCount));
    const available = this.vm.roomFor(needed);
    if (needed > available) throw this.noRoom(needed, available);
  }

  resize(size: number): void {
    if (size > this.size) {
      if (this.vm.overcommit) requireWithinLimit(size);
      else this.requireRoom(0, size);
      this.extendTo(size);
    } else {
      this.zeroEdges(size, Number.POSITIVE_INFINITY);
      this.drop(pagesFor(size), Number.POSITIVE_INFINITY);
    }
    if (size === 0) this.vm.preallocatingCaches.delete(this);
    this.size = size;
    this.updateReservation();
  }

  /** Does the bulk of `resize(size)` in steps, from the end down. The last step is left to that call. */
  *shrinkInSteps(size: number): Job {
    this.zeroEdges(size, Number.POSITIVE_INFINITY);
    for (let heldAtYield = this.held.size; ; ) {
      const stepSize = (this.held.end - this.vm.stepPages) * PAGE_SIZE;
      if (stepSize <= size || this.held.size <= this.vm.stepPages) return;
      this.resize(stepSize);
      // In a sparse file one truncate may free a single page.
      if (heldAtYield - this.held.size < this.vm.stepPages / 8) continue;
      yield;
      heldAtYield = this.held.size;
    }
  }

  /** Reserves the range, so that writing it cannot run out of room. With `zero`, what it held is dropped. */
  allocate(byteOffset: number, byteCount: number, keepSize: boolean, zero: boolean): void {
    this.requireDiskBlocks(byteOffset, byteCount);
    if (zero) this.punchHole(byteOffset, byteCount);
    this.preallocate(pageOf(byteOffset), pagesFor(byteOffset + byteCount));
    this.extendReservationTo(pagesFor(byteOffset + byteCount));
    if (!keepSize) this.extendTo(byteOffset + byteCount);
    this.updateReservation();
  }

  /** Makes the range read as zeros, and frees the pages that lie wholly in it. */
  punchHole(byteOffset: number, byteCount: number): void {
    this.zeroEdges(byteOffset, byteOffset + byteCount);
    this.drop(pagesFor(byteOffset), pageOf(byteOffset + byteCount));
    this.updateReservation();
  }

  /** Does the bulk of `punchHole` in steps. That call must follow. */
  *punchInSteps(byteOffset: number, byteCount: number): Job {
    this.zeroEdges(byteOffset, byteOffset + byteCount);
    const end = pageOf(byteOffset + byteCount);
    for (let page = pagesFor(byteOffset); page < end; ) {
      page = this.vm.paging.discard(this, page, end, this.vm.stepPages);
      this.updateReservation();
      if (page < end) yield;
    }
  }

  /** The first offset from `byteOffset` on that holds data, if there is one before the size. */
  seekData(byteOffset: number): number | undefined {
    const page = byteOffset < this.size ? this.held.next(pageOf(byteOffset)) : NO_PAGE;
    return page === NO_PAGE ? undefined : Math.max(byteOffset, page * PAGE_SIZE);
  }

  /** The first offset from `byteOffset` on that is in a hole. The size counts as one. */
  seekHole(byteOffset: number): number | undefined {
    if (byteOffset >= this.size) return undefined;
    const page = this.held.nextAbsent(pageOf(byteOffset), pagesFor(this.size));
    return Math.min(this.size, Math.max(byteOffset, page * PAGE_SIZE));
  }

  /** The slots that reading the range would read. */
  private swappedRuns(byteOffset: number, byteCount: number): SlotRun[] {
    return this.vm.paging.swappedRuns(this, pageOf(byteOffset), pagesFor(byteOffset + byteCount));
  }

  /** After a `COLD_READ`: resolves once the range can be read without waiting. Never rejects. */
  fetch(byteOffset: number, byteCount: number): Promise<void> {
    const fetched = this.vm.paging.io.warm(this.swappedRuns(byteOffset, byteCount));
    this.vm.cacheIo.noteColdRead(this, pageOf(byteOffset), pagesFor(byteOffset + byteCount));
    return fetched;
  }

  /** As `fetch`, with no other thread, if the range needs one short read. Returns a test of whether that is done. */
  startShortFetch(byteOffset: number, byteCount: number): (() => boolean) | undefined {
    const runs = this.swappedRuns(byteOffset, byteCount);
    return runs.length === 1 && runs[0].slotCount <= SHORT_FETCH_SLOTS
      ? this.vm.paging.io.startWarming(runs[0])
      : undefined;
  }

  /** What the reservation should be. */
  get neededPages(): number {
    if (this.vm.overcommit) return this.allocatedPages - (this.unreserved?.size ?? 0);
    return Math.max(this.reservationEnd ?? pagesFor(this.size), this.preallocated?.end ?? 0);
  }

  setReservation(pageCount: number): void {
    if (pageCount > this.reservedPages) this.reservedAt = this.vm.reservations.grow(pageCount - this.reservedPages);
    else this.vm.reservations.shrink(this.reservedPages - pageCount);
    this.reservedPages = pageCount;
  }

  /** For a range whose room has been checked: makes the size and the reservation reach its end. */
  private extendTo(endOffset: number): void {
    if (endOffset > this.size) this.size = endOffset;
    this.extendReservationTo(pagesFor(endOffset));
  }

  private extendReservationTo(end: PageIndex): void {
    if (this.reservationEnd !== undefined && end > this.reservationEnd) this.reservationEnd = end;
  }

  private updateReservation(): void {
    if (this.reservationEnd !== undefined && this.reservationEnd >= pagesFor(this.size))
      this.reservationEnd = undefined;
    this.setReservation(this.neededPages);
  }

  private unreservedPages(first: PageIndex, end: PageIndex): number {
    if (!this.vm.overcommit) return Math.max(0, end - this.reservedPages);
    const allocated = this.held.countRange(first, end) + (this.preallocated?.countRange(first, end) ?? 0);
    return end - first - allocated + (this.unreserved?.countRange(first, end) ?? 0);
  }

  private affordableBytes(byteOffset: number, byteCount: number): number {
    const first = pageOf(byteOffset);
    const needed = this.unreservedPages(first, pagesFor(byteOffset + byteCount));
    const available = this.vm.roomFor(needed);
    if (needed <= available) return byteCount;
    let end = first;
    while (this.unreservedPages(first, end + 1) <= available) end++;
    if (end === first) throw this.noRoom(needed, available);
    return end * PAGE_SIZE - byteOffset;
  }

  private hasRoomFor(pageCount: number): boolean {
    return pageCount <= this.vm.roomFor(pageCount);
  }

  /** As `requireRoom`, and makes sure that other users of the swap files' disks cannot take that room. */
  private requireDiskBlocks(byteOffset: number, byteCount: number): void {
    const { preallocatingCaches } = this.vm;
    const wasPreallocating = preallocatingCaches.has(this);
    preallocatingCaches.add(this);
    try {
      this.requireRoom(byteOffset, byteCount);
      const spare = this.vm.backReservations(0);
      if (spare < 0 && !this.vm.reservations.isOverbooked)
        throw new SwapfsError('ENOSPC', `the swap files' disks lack ${formatPages(-spare)} for what is reserved`);
    } catch (error) {
      if (!wasPreallocating) preallocatingCaches.delete(this);
      throw error;
    }
  }

  private noRoom(neededPages: number, availablePages: number): SwapfsError {
    const message = `${formatPages(neededPages)} more are needed and ${formatPages(availablePages)} are free`;
    return new SwapfsError('ENOSPC', message);
  }

  /** Writes a part of one page, or whole pages. Returns the number of bytes, never 0. */
  private writeSome(source: Buffer, sourceOffset: number, byteCount: number, byteOffset: number): number {
    const page = pageOf(byteOffset);
    const inPageOffset = byteOffset - page * PAGE_SIZE;
    if (inPageOffset === 0 && byteCount >= PAGE_SIZE) {
      const stored = this.vm.cacheIo.writePages(this, page, pageOf(byteCount), source, sourceOffset);
      if (stored === 0) throw noRoomForPage();
      return stored * PAGE_SIZE;
    }
    const part = source.subarray(sourceOffset, sourceOffset + Math.min(PAGE_SIZE - inPageOffset, byteCount));
    this.vm.cacheIo.writePart(this, page, inPageOffset, part, Math.min(PAGE_SIZE, this.size - page * PAGE_SIZE));
    return part.length;
  }

  /** Zeroes the partial pages at both ends of a range. It is the only step of a truncate that can fail, so it is the first. */
  private zeroEdges(byteOffset: number, endOffset: number): void {
    const innerStart = pagesFor(byteOffset) * PAGE_SIZE;
    const innerEnd = pageOf(endOffset) * PAGE_SIZE;
    this.zeroWithinPage(byteOffset, Math.min(endOffset, innerStart));
    if (innerEnd >= innerStart) this.zeroWithinPage(innerEnd, endOffset);
  }

  private zeroWithinPage(byteOffset: number, endOffset: number): void {
    const byteCount = Math.min(endOffset, this.size) - byteOffset;
    const page = pageOf(byteOffset);
    // A held page with no reservation is lost, and stays so.
    if (byteCount <= 0 || !this.held.has(page) || this.unreservedPages(page, page + 1) > 0) return;
    this.writeSome(ZEROS, 0, byteCount, byteOffset);
  }

  private drop(first: PageIndex, end: PageIndex): void {
    this.vm.paging.discard(this, first, end, Number.POSITIVE_INFINITY);
    this.dropPreallocation(first, end);
  }
}
