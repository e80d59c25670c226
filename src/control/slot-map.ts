import { NO_SLOT, SWAP_BLOCK_PAGES } from '../base/units.js';
import type { SwapFile } from '../swap/swap-file.js';
import type { Job } from '../vm/job.js';
import type { Volume } from '../volume/volume.js';
import { largestCaches, pathOfCache } from './cache-views.js';
import { swapFileStatus } from './status.js';
import type { SwapFileStatus } from './status-types.js';

const BLOCKS_PER_STEP = 256;

export interface SwapFileMap extends SwapFileStatus {
  /** A power of two. */
  slotsPerCell: number;
  /** The cells cover this many slots from the first. All that follow are free. */
  mappedSlots: number;
  /** For each cell, the cache with most of its used slots (if none has most, one that has some), or 0. */
  owners: number[];
  usedPerCell: number[];
}

export interface SlotMap {
  files: SwapFileMap[];
  /** The caches with the most slots. */
  caches: { id: number; path: string; slots: number }[];
}

class CellTally {
  readonly map: SwapFileMap;
  /** By how much each cell's owner leads, for a majority vote in constant space. */
  private readonly leads: Int32Array;

  constructor(
    readonly file: SwapFile,
    maxCells: number,
  ) {
    // A mostly empty terabyte would be one coloured cell, so a large file is drawn only a little past its last used slot.
    const mappedSlots = Math.min(file.slotCount, Math.max(maxCells, Math.ceil(file.bitmap.usedEnd * 1.25)));
    const slotsPerCell = 2 ** Math.max(0, Math.ceil(Math.log2(mappedSlots / maxCells)));
    const cellCount = Math.ceil(mappedSlots / slotsPerCell);
    this.leads = new Int32Array(cellCount);
    this.map = {
      ...swapFileStatus(file),
      slotsPerCell,
      mappedSlots: Math.min(file.slotCount, cellCount * slotsPerCell),
      owners: new Array<number>(cellCount).fill(0),
      usedPerCell: new Array<number>(cellCount).fill(0),
    };
  }

  count(slot: number, cacheId: number): void {
    const { owners, usedPerCell, slotsPerCell } = this.map;
    const cell = Math.floor((slot - this.file.firstSlot) / slotsPerCell);
    if (cell >= owners.length) return;
    usedPerCell[cell]++;
    if (this.leads[cell] === 0) owners[cell] = cacheId;
    this.leads[cell] += owners[cell] === cacheId ? 1 : -1;
  }
}

/** Boils each swap file down to at most `maxCells` cells. Under load it is a moving picture, not a snapshot. */
export function* mapSlots({ vm, fs }: Volume, maxCells: number, maxCaches: number): Job<SlotMap> {
  const tallies = vm.space.files.map((file) => new CellTally(file, maxCells));
  const { blocks, index } = vm.hash;
  let tally = tallies.at(0);
  for (let block = 1; block < blocks.records.idLimit; block++) {
    for (let entry = 0; entry < SWAP_BLOCK_PAGES && blocks.usedCount(block) > 0; entry++) {
      const slot = blocks.slotAt(block, entry);
      if (slot === NO_SLOT) continue;
      if (!tally?.file.contains(slot)) tally = tallies.find(({ file }) => file.contains(slot));
      tally?.count(slot, index.cacheOf(block));
    }
    if (block % BLOCKS_PER_STEP === 0) yield;
  }
  const largest = largestCaches(vm, maxCaches, (cache) => cache.swappedPages);
  return {
    files: tallies.map(({ map }) => map),
    caches: largest.map((cache) => ({ id: cache.id, path: pathOfCache(fs, cache), slots: cache.swappedPages })),
  };
}
