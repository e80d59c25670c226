/** Which blocks of ext4, and so which pages of the image, hold a file's pages. */
import { closeSync, constants, openSync } from 'node:fs';
import { PAGE_SIZE, pageOf, pagesFor } from '../base/units.js';
import type { Addon } from '../host/addon.js';
import { systemError } from '../host/children.js';

// `struct fiemap` and `struct fiemap_extent`, in the machine's byte order.
const HEADER_BYTES = 32;
const EXTENT_BYTES = 56;
const MAPPED_COUNT_WORD = 5;
const FLAGS_WORD = 10;
const LAST = 0x1;
const UNWRITTEN = 0x800;
const EXTENTS_PER_CALL = 512;

export interface BlockRun {
  readonly page: number;
  readonly count: number;
  readonly block: number;
  /** The blocks were preallocated, and nothing has been written to them. */
  readonly isUnwritten: boolean;
}

/** The runs from `firstPage` on, up to `most` of them. Nothing is written back or read for this but metadata. */
export function blockRunsOf(addon: Addon, path: string, firstPage: number, most: number): BlockRun[] {
  const runs: BlockRun[] = [];
  const map = new ArrayBuffer(HEADER_BYTES + EXTENTS_PER_CALL * EXTENT_BYTES);
  const file = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    for (let page = firstPage, isLast = false; !isLast && runs.length < most; ) {
      new BigUint64Array(map, 0, 4).set([BigInt(page * PAGE_SIZE), 2n ** 62n, 0n, 0n]);
      const result = addon.mapExtents(file, new Uint8Array(map));
      if (result < 0) throw systemError(-result);
      const count = new Uint32Array(map)[MAPPED_COUNT_WORD];
      isLast = count === 0;
      for (let at = HEADER_BYTES; at < HEADER_BYTES + count * EXTENT_BYTES; at += EXTENT_BYTES) {
        const [logical, physical, length] = Array.from(new BigUint64Array(map, at, 3), Number);
        const flags = new Uint32Array(map, at)[FLAGS_WORD];
        const block = pageOf(physical);
        runs.push({ page: pageOf(logical), count: pagesFor(length), block, isUnwritten: (flags & UNWRITTEN) !== 0 });
        page = pagesFor(logical + length);
        isLast = (flags & LAST) !== 0;
      }
    }
  } finally {
    closeSync(file);
  }
  return runs.slice(0, most);
}
