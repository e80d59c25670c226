import type { AddressSpace } from '../swap/address-space.js';
import type { PagePool } from './page-pool.js';

/**
 * The pages reserved by all caches, against the capacity of swap plus the pool.
 *
 * Swap is reserved first and RAM for the rest. The split is derived from the total and never stored, so it stays
 * right when swap files come and go. Only a failed swap file can take capacity below what is reserved.
 */
export class Reservations {
  reservedPages = 0;
  peakPages = 0;
  /** The capacity may not be reduced below this, even while less is reserved. */
  promisedPages = 0;
  /** Counts growths, to tell which caches asked last and so got the RAM. */
  private serial = 0;

  constructor(
    private readonly space: AddressSpace,
    private readonly pool: PagePool,
    public ceilingPages: number,
  ) {}

  get capacityPages(): number {
    return Math.min(this.ceilingPages, this.space.capacitySlots + this.pool.limitPages);
  }

  get availablePages(): number {
    return Math.max(0, this.capacityPages - this.reservedPages);
  }

  get isOverbooked(): boolean {
    return this.reservedPages > this.capacityPages;
  }

  get inSwap(): number {
    return Math.min(this.reservedPages, this.space.capacitySlots);
  }

  get inRam(): number {
    return this.reservedPages - this.inSwap;
  }

  /** The least that the capacity may be reduced to. */
  get committedPages(): number {
    return Math.max(this.reservedPages, this.promisedPages);
  }

  /** By how much `committedPages` would exceed swap plus the pool, if those were `removedPages` smaller. */
  shortfall(removedPages: number): number {
    return Math.max(0, this.committedPages - (this.space.capacitySlots + this.pool.limitPages - removedPages));
  }

  /** Returns the serial number of this growth. */
  grow(pageCount: number): number {
    this.reservedPages += pageCount;
    if (this.reservedPages > this.peakPages) this.peakPages = this.reservedPages;
    return ++this.serial;
  }

  shrink(pageCount: number): void {
    this.reservedPages -= pageCount;
  }
}
