import { SwapfsError } from '../base/errors.js';
import { NONE } from '../base/record-table.js';
import { NO_SLOT, PAGE_SIZE, type PageIndex, pageOf, type SlotAddress, SWAP_BLOCK_PAGES } from '../base/units.js';
import type { InodeNumber } from '../fs/inode-table.js';
import { entryOf } from '../swap/swap-block.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';
import type { Volume } from '../volume/volume.js';
import { type Extent, extentsOf, pathOfCache } from './cache-views.js';

const MAX_EXTENTS = 100_000;

interface CacheSummary {
  cache: number;
  path: string;
  size: number;
}

export interface FileExplanation extends CacheSummary {
  residentPages: number;
  dirtyPages: number;
  swappedPages: number;
  extents: (Extent & { swapFile: string; byteOffset: number })[];
  /** Whether there are more extents than are listed. */
  cut: boolean;
}

export interface PageExplanation extends CacheSummary {
  offset: number;
  page: PageIndex;
  state: 'dirty' | 'clean' | 'swapped' | 'hole' | 'lost';
  resident: boolean;
  bucket: number;
  buckets: number;
  /** The keys of the swap blocks in that bucket, in chain order. */
  chain: { cache: number; firstPage: PageIndex }[];
  block: { firstPage: PageIndex; entry: number; usedSlots: number; slots: (SlotAddress | null)[] } | null;
  slot: SlotAddress | null;
  swapFile: string | null;
  /** The first slot address of that swap file. */
  firstSlot: SlotAddress | null;
  /** Where the slot starts in the swap file. */
  byteOffset: number | null;
}

function cacheOf({ vm }: Volume, ino: InodeNumber): AnonymousCache {
  const cache = vm.cache(ino);
  if (!cache || !vm.isLive(cache)) throw new SwapfsError('EINVAL', 'only the regular files outside .swap have pages');
  return cache;
}

function summarize({ fs }: Volume, cache: AnonymousCache): CacheSummary {
  return { cache: cache.id, path: pathOfCache(fs, cache), size: cache.size };
}

export function explainFile(volume: Volume, ino: InodeNumber): FileExplanation {
  const cache = cacheOf(volume, ino);
  const { residentPages, dirtyPages, swappedPages } = cache;
  const result = { ...summarize(volume, cache), residentPages, dirtyPages, swappedPages };
  const extents: FileExplanation['extents'] = [];
  for (const extent of extentsOf(volume.vm, cache)) {
    if (extents.length === MAX_EXTENTS) return { ...result, extents, cut: true };
    const file = volume.vm.space.fileOf(extent.slot);
    extents.push({ ...extent, swapFile: file.path, byteOffset: file.byteOffsetOf(extent.slot) });
  }
  return { ...result, extents, cut: false };
}

function describeBlock({ hash }: VirtualMemory, cache: AnonymousCache, page: PageIndex): PageExplanation['block'] {
  const block = hash.blockOf(cache.id, page);
  if (block === NONE) return null;
  const slots = Array.from({ length: SWAP_BLOCK_PAGES }, (_, entry) => hash.blocks.slotAt(block, entry));
  return {
    firstPage: hash.index.pageOf(block),
    entry: entryOf(page),
    usedSlots: hash.blocks.usedCount(block),
    slots: slots.map((slot) => (slot === NO_SLOT ? null : slot)),
  };
}

/** Only looks: the page is not read, moved or counted as used. */
export function explainPage(volume: Volume, ino: InodeNumber, offset: number): PageExplanation {
  const { vm } = volume;
  const cache = cacheOf(volume, ino);
  if (!(offset >= 0 && offset < cache.size)) {
    throw new SwapfsError('EINVAL', `offset ${offset} is past the end of the file, which has ${cache.size} bytes`);
  }
  const page = pageOf(offset);
  const { index } = vm.hash;
  const bucket = index.bucketOf(cache.id, page - entryOf(page));
  const chain: PageExplanation['chain'] = [];
  for (let block = index.chains.firstIn(bucket); block !== NONE; block = index.chains.next(block)) {
    chain.push({ cache: index.cacheOf(block), firstPage: index.pageOf(block) });
  }
  const resident = vm.residency.frameOf(cache, page) !== NONE;
  const slot = vm.hash.slotOf(cache.id, page);
  const file = slot === NO_SLOT ? undefined : vm.space.fileOf(slot);
  let state: PageExplanation['state'] = cache.held.has(page) ? 'lost' : 'hole';
  if (resident) state = file ? 'clean' : 'dirty';
  else if (file) state = 'swapped';
  return {
    ...summarize(volume, cache),
    offset,
    page,
    state,
    resident,
    bucket,
    buckets: vm.hash.bucketCount,
    chain,
    block: describeBlock(vm, cache, page),
    slot: file ? slot : null,
    swapFile: file?.path ?? null,
    firstSlot: file?.firstSlot ?? null,
    byteOffset: file ? (slot - file.firstSlot) * PAGE_SIZE : null,
  };
}
