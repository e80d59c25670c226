import { SwapfsError } from '../base/errors.js';
import { NONE } from '../base/record-table.js';
import { type PageIndex, pageOf, type SlotAddress, SWAP_BLOCK_PAGES } from '../base/units.js';
import type { InodeNumber } from '../fs/inode-table.js';
import type { MountState } from '../state/mount-state.js';
import { METHOD_NAMES } from '../storage/compression.js';
import { entryOf } from '../swap/swap-block.js';
import {
  indexInPack,
  isPacked,
  isSlot,
  locationAfter,
  NO_LOCATION,
  type PackId,
  packOf,
} from '../swap/swap-location.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';
import { describeLocation, pathOfCache, runsOf } from './cache-views.js';

const MAX_EXTENTS = 100_000;

/** Pages of a file, and the consecutive pages of a cache that hold them. */
export type PageMapping = readonly [filePage: PageIndex, cachePage: PageIndex, pageCount: number];

interface CacheSummary {
  cache: number;
  path: string;
  size: number;
}

/** A pack has no slots while it is being compressed, after a failed write, and once it is found damaged. */
export interface PackExplanation {
  pack: PackId;
  method: (typeof METHOD_NAMES)[number];
  /** The pages that it expands to. */
  pages: number;
  bytes: number;
  slots: number;
  slot: SlotAddress | null;
  swapFile: string | null;
  byteOffset: number | null;
}

export interface FileExplanation extends CacheSummary {
  residentPages: number;
  dirtyPages: number;
  swappedPages: number;
  /** Among the listed pages, those in packs, and those whose bytes another page refers to as well. */
  packedPages: number;
  sharedPages: number;
  /** The runs of pages that are stored whole. */
  extents: { page: PageIndex; count: number; slot: SlotAddress; swapFile: string; byteOffset: number }[];
  /** The runs of pages that are in packs. */
  packs: (PackExplanation & { page: PageIndex; count: number })[];
  /** Whether there are more runs than are listed. */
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
  /** `slots` has the pages that are stored whole; `places` has every entry as the `hash` report writes it. */
  block: {
    firstPage: PageIndex;
    entry: number;
    usedSlots: number;
    slots: (SlotAddress | null)[];
    places: string[];
  } | null;
  pack: (PackExplanation & { index: number }) | null;
  /** The pages that refer to the same stored bytes, this one included. */
  references: number;
  /** Of a packed page, the first slot of its pack. */
  slot: SlotAddress | null;
  swapFile: string | null;
  /** The first slot address of that swap file. */
  firstSlot: SlotAddress | null;
  /** Where the slot starts in the swap file. */
  byteOffset: number | null;
}

function cacheOf({ vm }: MountState, ino: InodeNumber): AnonymousCache {
  const cache = vm.cache(ino);
  if (!cache || !vm.isLive(cache)) throw new SwapfsError('EINVAL', 'only the regular files outside .swap have pages');
  return cache;
}

function summarize({ fs }: MountState, cache: AnonymousCache): CacheSummary {
  return { cache: cache.id, path: pathOfCache(fs, cache), size: cache.size };
}

function describePack({ swapPager, space }: VirtualMemory, pack: PackId): PackExplanation {
  const { packs } = swapPager;
  const [slot, slots] = [packs.firstSlot(pack), packs.slotCount(pack)];
  const file = slots === 0 ? undefined : space.fileOf(slot);
  return {
    pack,
    method: METHOD_NAMES[packs.method(pack)],
    pages: packs.pageCount(pack),
    bytes: packs.byteCount(pack),
    slots,
    slot: file ? slot : null,
    swapFile: file?.path ?? null,
    byteOffset: file?.byteOffsetOf(slot) ?? null,
  };
}

/** Adds the pages of one mapping to the result. Returns false once no more runs can be listed. */
function addPages(
  vm: VirtualMemory,
  cache: AnonymousCache,
  [filePage, first, pageCount]: PageMapping,
  result: FileExplanation,
): boolean {
  const end = first + pageCount;
  result.residentPages += cache.resident?.countRange(first, end) ?? 0;
  result.dirtyPages += cache.dirty?.countRange(first, end) ?? 0;
  const mayShare = vm.swapPager.sharedPages > 0;
  for (const { page: cachePage, count, location } of runsOf(vm, cache, first, end)) {
    if (result.extents.length + result.packs.length === MAX_EXTENTS) return false;
    const page = cachePage - first + filePage;
    result.swappedPages += count;
    for (let index = 0; mayShare && index < count; index++) {
      if (vm.swapPager.references(locationAfter(location, index)) > 1) result.sharedPages++;
    }
    if (isPacked(location)) {
      result.packedPages += count;
      result.packs.push({ page, count, ...describePack(vm, packOf(location)) });
    } else {
      const file = vm.space.fileOf(location);
      result.extents.push({
        page,
        count,
        slot: location,
        swapFile: file.path,
        byteOffset: file.byteOffsetOf(location),
      });
    }
  }
  return true;
}

/** Without `mappings`, the file is the whole cache. */
export function explainFile(state: MountState, ino: InodeNumber, mappings?: readonly PageMapping[]): FileExplanation {
  const cache = cacheOf(state, ino);
  if (mappings && !mappings.every((mapping) => mapping.every((value) => Number.isSafeInteger(value) && value >= 0)))
    throw new SwapfsError('EINVAL', 'pages and counts must be whole numbers');
  const counts = { residentPages: 0, dirtyPages: 0, swappedPages: 0, packedPages: 0, sharedPages: 0 };
  const result: FileExplanation = { ...summarize(state, cache), ...counts, extents: [], packs: [], cut: false };
  const whole: PageMapping = [0, 0, cache.held.end];
  result.cut = !(mappings ?? [whole]).every((mapping) => addPages(state.vm, cache, mapping, result));
  return mappings ? result : { ...result, swappedPages: cache.swappedPages };
}

function describeBlock({ hash }: VirtualMemory, cache: AnonymousCache, page: PageIndex): PageExplanation['block'] {
  const block = hash.blockOf(cache.id, page);
  if (block === NONE) return null;
  const places = Array.from({ length: SWAP_BLOCK_PAGES }, (_, entry) => hash.blocks.locationAt(block, entry));
  return {
    firstPage: hash.index.pageOf(block),
    entry: entryOf(page),
    usedSlots: hash.blocks.usedCount(block),
    slots: places.map((location) => (isSlot(location) ? location : null)),
    places: places.map(describeLocation),
  };
}

/** Changes nothing: the page is not read, moved or counted as used. */
export function explainPage(state: MountState, ino: InodeNumber, offset: number): PageExplanation {
  const { vm } = state;
  const cache = cacheOf(state, ino);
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
  const resident = vm.paging.frameOf(cache, page) !== NONE;
  const location = vm.swapPager.locationOf(cache, page);
  const slot = vm.swapPager.slotsOf(location, 1)?.firstSlot ?? null;
  const file = vm.swapPager.fileOf(location);
  let pageState: PageExplanation['state'] = cache.held.has(page) ? 'lost' : 'hole';
  if (resident) pageState = location === NO_LOCATION ? 'dirty' : 'clean';
  else if (location !== NO_LOCATION) pageState = 'swapped';
  return {
    ...summarize(state, cache),
    offset,
    page,
    state: pageState,
    resident,
    bucket,
    buckets: vm.hash.bucketCount,
    chain,
    block: describeBlock(vm, cache, page),
    pack: isPacked(location) ? { ...describePack(vm, packOf(location)), index: indexInPack(location) } : null,
    references: location === NO_LOCATION ? 0 : vm.swapPager.references(location),
    slot,
    swapFile: file?.path ?? null,
    firstSlot: file?.firstSlot ?? null,
    byteOffset: file && slot !== null ? file.byteOffsetOf(slot) : null,
  };
}
