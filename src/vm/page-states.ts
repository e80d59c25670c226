import { NO_PAGE, PageSet } from '../base/page-set.js';
import type { RecordTable } from '../base/record-table.js';
import type { CacheId, PageIndex } from '../base/units.js';

/**
 * Which pages of one cache exist, as the pager sees them. A held page is in exactly one state:
 *
 *   dirty     a frame, and no location in swap
 *   clean     a frame and a location, with the same bytes
 *   swapped   a location and no frame
 *   lost      neither, after a disk fault or a write that found no room. It gives EIO until it is overwritten
 *
 * A page that is not held is a hole and reads as zeros.
 */
export class PageStates {
  readonly held: PageSet;
  // A million caches are mostly small and clean, so these sets exist only while they have members.
  resident: PageSet | undefined = undefined;
  dirty: PageSet | undefined = undefined;
  /** Pages that `fallocate` has reserved and that are not held yet. */
  preallocated: PageSet | undefined = undefined;
  /** Held pages that have been counted as lost. One that has a location may still be readable another time. */
  countedLost: PageSet | undefined = undefined;
  /** With overcommit: lost pages that were holes, and so have no reservation. */
  unreserved: PageSet | undefined = undefined;
  /** Pages that have a location in swap, resident or not. */
  swappedPages = 0;

  constructor(
    readonly id: CacheId,
    nodes: RecordTable,
  ) {
    this.held = new PageSet(nodes);
  }

  get residentPages(): number {
    return this.resident?.size ?? 0;
  }

  get dirtyPages(): number {
    return this.dirty?.size ?? 0;
  }

  get lostPages(): number {
    return this.held.size - this.dirtyPages - this.swappedPages;
  }

  /** What `du` shows. */
  get allocatedPages(): number {
    return this.held.size + (this.preallocated?.size ?? 0);
  }

  hold(first: PageIndex, end: PageIndex): void {
    this.held.addRange(first, end);
    this.dropPreallocation(first, end);
    this.forgetLoss(first, end);
  }

  /** Turns pages that have neither a frame nor a location into holes. */
  unhold(first: PageIndex, end: PageIndex): void {
    this.held.deleteRange(first, end);
    this.forgetLoss(first, end);
  }

  /** Returns how many of the pages had not been counted as lost before. */
  countLost(first: PageIndex, end: PageIndex): number {
    this.countedLost ??= this.held.emptySibling();
    const before = this.countedLost.size;
    this.countedLost.addRange(first, end);
    return this.countedLost.size - before;
  }

  /** Marks the holes in the range as preallocated. */
  preallocate(first: PageIndex, end: PageIndex): void {
    this.unreserved = without(this.unreserved, first, end);
    for (let hole = this.held.nextAbsent(first, end); hole < end; ) {
      const next = this.held.next(hole);
      const holeEnd = next === NO_PAGE ? end : Math.min(next, end);
      this.preallocated ??= this.held.emptySibling();
      this.preallocated.addRange(hole, holeEnd);
      hole = this.held.nextAbsent(holeEnd, end);
    }
  }

  dropPreallocation(first: PageIndex, end: PageIndex): void {
    this.preallocated = without(this.preallocated, first, end);
  }

  markResident(first: PageIndex, end: PageIndex): void {
    this.resident ??= this.held.emptySibling();
    this.resident.addRange(first, end);
  }

  unmarkResident(first: PageIndex, end: PageIndex): void {
    this.resident = without(this.resident, first, end);
  }

  /** The first resident page in [from, limit), else `limit`. */
  nextResident(from: PageIndex, limit: PageIndex): PageIndex {
    const page = this.resident?.next(from) ?? NO_PAGE;
    return page === NO_PAGE ? limit : Math.min(page, limit);
  }

  markDirty(first: PageIndex, end: PageIndex): void {
    this.dirty ??= this.held.emptySibling();
    this.dirty.addRange(first, end);
    this.forgetLoss(first, end);
  }

  unmarkDirty(first: PageIndex, end: PageIndex): void {
    this.dirty = without(this.dirty, first, end);
  }

  private forgetLoss(first: PageIndex, end: PageIndex): void {
    if (!this.countedLost) return;
    this.countedLost = without(this.countedLost, first, end);
    this.unreserved = without(this.unreserved, first, end);
  }
}

function without(set: PageSet | undefined, first: PageIndex, end: PageIndex): PageSet | undefined {
  set?.deleteRange(first, end);
  return set?.size ? set : undefined;
}
