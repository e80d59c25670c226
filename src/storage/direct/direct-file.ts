/**
 * Reads and writes one file with direct I/O. The newest bytes of a page are in the first of these that has it:
 *
 *   the write queue    until the disk has finished the write
 *   `refused`          after the disk has failed it, until a retry succeeds
 *   the read cache
 *   the disk
 *
 * So a failed write loses nothing. While any page is refused, each write waits for the disk and reports its own
 * failure, which keeps the refused pages of a file within the size of the write queue.
 */

import { MAX_RUN_SLOTS, PAGE_SIZE, pageView } from '../../base/units.js';
import { errnoError } from '../errno-error.js';
import type { ByteRange, WriteListener } from '../swap-storage.js';
import type { DirectIo } from './direct-io.js';
import { Ask, PENDING, Transfer } from './disk-queue.js';
import type { Extent } from './extent-ring.js';

/** Read-ahead reads across a gap of up to this many pages, to save an operation. */
const MAX_GAP_PAGES = 8;

export class DirectFile {
  listener: WriteListener | undefined;
  private readonly refused = new Map<number, Buffer>();
  /** The first page of the write that `writeNow` waits for, and its result. */
  private awaitedPage = -1;
  private awaitedResult = 0;

  constructor(
    private readonly io: DirectIo,
    private readonly descriptor: number,
  ) {
    io.attach(descriptor, (extent, result) => this.onWritten(extent, result));
  }

  /** What has been accepted and is not on the disk. */
  get unwrittenBytes(): number {
    this.io.writes.collect();
    return (this.io.writes.queuedPages(this.descriptor) + this.refused.size) * PAGE_SIZE;
  }

  /** If it throws, the range reads as before, or is torn. */
  write(source: Buffer, byteOffset: number): void {
    const first = byteOffset / PAGE_SIZE;
    const end = first + source.length / PAGE_SIZE;
    this.io.writes.waitFor(this.descriptor, first, end);
    if (this.refused.size === 0) {
      this.io.writes.add(this.descriptor, first, end, source);
      return;
    }
    const result = this.writeNow(source, first);
    if (result < 0) throw errnoError(result);
    this.retryRefused();
  }

  read(target: Buffer, byteOffset: number): void {
    this.copyOut(target, byteOffset / PAGE_SIZE, true);
  }

  readCached(target: Buffer, byteOffset: number): boolean {
    return this.copyOut(target, byteOffset / PAGE_SIZE, false);
  }

  /** Starts reading a range that someone waits for. */
  fetch(byteOffset: number, byteCount: number): void {
    this.startReads(byteOffset / PAGE_SIZE, (byteOffset + byteCount) / PAGE_SIZE, Transfer.read);
  }

  isFetching(byteOffset: number, byteCount: number, how: Ask): boolean {
    const { reads, queue } = this.io;
    const end = (byteOffset + byteCount) / PAGE_SIZE;
    for (let page = byteOffset / PAGE_SIZE; page < end; ) {
      const extent = reads.ring.firstOverlap(this.descriptor, page, end);
      if (!extent) break;
      if (queue.result(extent.bufferPage, how) === PENDING) return true;
      page = extent.end;
    }
    return false;
  }

  readAhead(ranges: readonly ByteRange[]): void {
    let [first, end] = [0, 0];
    for (const { byteOffset, byteCount } of ranges) {
      const page = byteOffset / PAGE_SIZE;
      if (first === end || page < end || page > end + MAX_GAP_PAGES) {
        this.startReads(first, end, Transfer.readAhead);
        first = page;
      }
      end = page + byteCount / PAGE_SIZE;
    }
    this.startReads(first, end, Transfer.readAhead);
  }

  /** Call before a range is punched, so that no write lands in the hole afterwards. */
  forget({ byteOffset, byteCount }: ByteRange): void {
    const [first, end] = [byteOffset / PAGE_SIZE, (byteOffset + byteCount) / PAGE_SIZE];
    this.io.writes.waitFor(this.descriptor, first, end);
    for (const page of this.refused.keys()) if (page >= first && page < end) this.refused.delete(page);
  }

  /** Resolves once no write is queued. */
  drain(): Promise<void> {
    return this.io.whileTrue(() => this.io.writes.isWriting(this.descriptor));
  }

  private writeNow(source: Buffer, first: number): number {
    const { writes } = this.io;
    const end = first + source.length / PAGE_SIZE;
    // With the file's other writes out of the way, this one is merged with none.
    writes.waitFor(this.descriptor, 0, Number.POSITIVE_INFINITY);
    this.awaitedPage = first;
    writes.add(this.descriptor, first, end, source);
    writes.waitFor(this.descriptor, first, end);
    this.awaitedPage = -1;
    for (let page = first; page < end && this.awaitedResult === 0; page++) this.refused.delete(page);
    return this.awaitedResult;
  }

  private retryRefused(): void {
    for (const [page, bytes] of this.refused) if (this.writeNow(bytes, page) < 0) return;
  }

  private onWritten(extent: Extent, result: number): void {
    if (result === 0)
      this.listener?.onTimed(
        extent.pageCount * PAGE_SIZE,
        this.io.queue.takeWritingTime(),
        this.io.writes.takeBlockedTime(),
      );
    if (extent.first === this.awaitedPage) {
      this.awaitedResult = result;
    } else if (result < 0) {
      const bytes = Buffer.allocUnsafeSlow(extent.pageCount * PAGE_SIZE);
      this.io.queue.copyOut(extent.bufferPage, extent.pageCount, bytes, 0);
      for (let index = 0; index < extent.pageCount; index++) {
        this.refused.set(extent.first + index, pageView(bytes, index * PAGE_SIZE, 1));
      }
      this.listener?.onRefused(errnoError(result));
    }
  }

  private startReads(first: number, end: number, kind: Transfer): void {
    const { descriptor } = this;
    const { reads, writes } = this.io;
    for (let page = first; page < end; ) {
      const queued = writes.ring.firstOverlap(descriptor, page, end);
      const cached = reads.ring.firstOverlap(descriptor, page, end);
      const held = queued && (!cached || queued.first < cached.first) ? queued : cached;
      if (held && held.first <= page) {
        page = held.end;
        continue;
      }
      const readEnd = Math.min(held?.first ?? end, page + MAX_RUN_SLOTS);
      if (!reads.start(descriptor, page, readEnd, kind, false)) return;
      page = readEnd;
    }
  }

  private copyOut(target: Buffer, first: number, mayWait: boolean): boolean {
    const end = first + target.length / PAGE_SIZE;
    for (let page = first; page < end; ) {
      const queued = this.io.writes.ring.firstOverlap(this.descriptor, page, end);
      const refused = this.refused.get(page);
      let count = 1;
      if (queued && queued.first <= page) count = this.copyExtent(queued, page, end, target, page - first);
      else if (refused) target.set(refused, (page - first) * PAGE_SIZE);
      else count = this.copyFromDisk(page, this.nextRefused(page, queued?.first ?? end), target, page - first, mayWait);
      if (count === 0) return false;
      page += count;
    }
    return true;
  }

  private nextRefused(from: number, limit: number): number {
    for (let page = from; page < limit && this.refused.size > 0; page++) if (this.refused.has(page)) return page;
    return limit;
  }

  /** Returns how many leading pages it copied: 0 if it would have to wait and must not. */
  private copyFromDisk(first: number, end: number, target: Buffer, targetPage: number, mayWait: boolean): number {
    const { reads, queue } = this.io;
    const cached = reads.ring.firstOverlap(this.descriptor, first, end);
    if (cached && cached.first <= first) {
      const result = queue.result(cached.bufferPage, mayWait ? Ask.wait : Ask.poll);
      if (result !== PENDING && result < 0) {
        // The fault may lie in other pages of the extent.
        cached.isValid = false;
        return this.copyFromDisk(first, end, target, targetPage, mayWait);
      }
      return result === PENDING ? 0 : this.copyExtent(cached, first, end, target, targetPage);
    }
    if (!mayWait) return 0;
    const extent = reads.readNow(this.descriptor, first, cached?.first ?? end);
    const result = queue.result(extent.bufferPage, Ask.poll);
    extent.isValid = result === 0;
    if (result < 0) throw errnoError(result);
    return this.copyExtent(extent, first, end, target, targetPage);
  }

  private copyExtent(extent: Extent, first: number, end: number, target: Buffer, targetPage: number): number {
    const count = Math.min(end, extent.end) - first;
    this.io.queue.copyOut(extent.bufferPage + first - extent.first, count, target, targetPage);
    return count;
  }
}
