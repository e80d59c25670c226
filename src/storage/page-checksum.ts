import { crc32 } from 'node:zlib';
import { MAX_RUN_SLOTS, PAGE_SIZE, pageView } from '../base/units.js';
import type { Addon } from '../host/addon.js';
import type { PageCodec } from './page-codec.js';

function checksumWithZlib(pages: Buffer, sums: Int32Array): void {
  for (let page = 0; page * PAGE_SIZE < pages.length; page++) sums[page] = crc32(pageView(pages, page * PAGE_SIZE, 1));
}

/** Stores pages as they are, with a 32-bit CRC as the seal. */
export class PageChecksum implements PageCodec {
  readonly sealWords = 1;
  private readonly checksum: (pages: Buffer, sums: Int32Array) => void;
  private readonly found = new Int32Array(MAX_RUN_SLOTS);

  constructor(addon?: Addon) {
    this.checksum = addon?.checksumPages ?? checksumWithZlib;
  }

  seal(pages: Buffer, seals: Int32Array): Buffer {
    this.checksum(pages, seals);
    return pages;
  }

  unseal(pages: Buffer, seals: Int32Array): number {
    this.checksum(pages, this.found);
    const pageCount = pages.length / PAGE_SIZE;
    let sound = 0;
    while (sound < pageCount && this.found[sound] === seals[sound]) sound++;
    return sound;
  }
}
