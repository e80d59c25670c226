/** Consecutive pages of one file, held in consecutive pages of the disk queue's buffer. */
export class Extent {
  descriptor = -1;
  /** The pages of the file: [first, end). */
  first = 0;
  end = 0;
  bufferPage = 0;
  /** Whether its bytes may be used. An extent that is not valid only waits for its turn to leave the ring. */
  isValid = false;

  get pageCount(): number {
    return this.end - this.first;
  }

  overlaps(descriptor: number, first: number, end: number): boolean {
    return this.first < end && this.end > first && this.isValid && this.descriptor === descriptor;
  }
}

/** Hands out a part of the disk queue's buffer as extents, which are freed in the order that they were added. */
export class ExtentRing {
  /** Oldest first. */
  readonly extents: Extent[] = [];
  private readonly spare: Extent[];

  constructor(
    private readonly firstPage: number,
    private readonly endPage: number,
    maxExtents: number,
  ) {
    this.spare = Array.from({ length: maxExtents }, () => new Extent());
  }

  /** Returns nothing if the oldest extent must be removed first. */
  add(descriptor: number, first: number, end: number): Extent | undefined {
    const bufferPage = this.findRoom(end - first);
    const extent = bufferPage === undefined ? undefined : this.spare.pop();
    if (!extent || bufferPage === undefined) return undefined;
    extent.descriptor = descriptor;
    extent.first = first;
    extent.end = end;
    extent.bufferPage = bufferPage;
    extent.isValid = true;
    this.extents.push(extent);
    return extent;
  }

  /** Makes the newest extent longer, if the pages after it are free. */
  growNewest(pageCount: number): boolean {
    const newest = this.extents[this.extents.length - 1];
    if (this.findRoom(pageCount) !== newest.bufferPage + newest.pageCount) return false;
    newest.end += pageCount;
    return true;
  }

  removeOldest(): void {
    const oldest = this.extents.shift() as Extent;
    oldest.isValid = false;
    this.spare.push(oldest);
  }

  /** Of the valid extents that overlap a range of a file, the one that starts lowest. */
  firstOverlap(descriptor: number, first: number, end: number): Extent | undefined {
    let found: Extent | undefined;
    for (let index = this.extents.length - 1; index >= 0; index--) {
      const extent = this.extents[index];
      if (!extent.overlaps(descriptor, first, end)) continue;
      if (extent.first <= first) return extent;
      if (!found || extent.first < found.first) found = extent;
    }
    return found;
  }

  private findRoom(pageCount: number): number | undefined {
    if (this.extents.length === 0) return this.firstPage;
    const newest = this.extents[this.extents.length - 1];
    const usedFrom = this.extents[0].bufferPage;
    const usedTo = newest.bufferPage + newest.pageCount;
    if (usedTo <= usedFrom) return usedTo + pageCount <= usedFrom ? usedTo : undefined;
    if (usedTo + pageCount <= this.endPage) return usedTo;
    return this.firstPage + pageCount <= usedFrom ? this.firstPage : undefined;
  }
}
