import { codeOf, SwapfsError } from '../base/errors.js';
import { NONE } from '../base/record-table.js';
import { formatPages } from '../base/size.js';
import { NO_SLOT, PAGE_SIZE, type PageIndex, pageView, SWAP_BLOCK_PAGES } from '../base/units.js';
import type { SwapFile } from '../swap/swap-file.js';
import { isSlot, packOf, type SwapLocation } from '../swap/swap-location.js';
import type { AnonymousCache } from './anonymous-cache.js';
import { type Job, warmed } from './job.js';
import type { VirtualMemory } from './virtual-memory.js';

/** A step ends after this much work, counting 1 for a look at a swap block and 16 for each page moved. */
const STEP_WORK = 1024;
const PAGE_WORK = 16;

export interface SwapoffResult {
  readonly movedPages: number;
  /** Pages that could not be read. They give EIO until they are overwritten. */
  readonly lostPages: number;
}

/**
 * Moves every page out of a swap file and takes the file out of the address space. A draining file gets no new
 * pages, so one pass over the swap blocks is enough. Packs and shared slots move once, and stay shared.
 * If the job fails or is cancelled, the file stays in use.
 */
export function* swapoff(vm: VirtualMemory, file: SwapFile): Job<SwapoffResult> {
  yield* vm.requireCapacityWithout(() => file.capacitySlots, `without ${file.path}`);
  if (file.draining || !vm.space.files.includes(file)) {
    throw new SwapfsError('EBUSY', `${file.path} is already being swapped off`);
  }
  file.draining = true;
  const mover = new BlockMover(vm, file, true);
  try {
    if (file.failure === undefined) vm.requirePreallocatedBlocks(`without ${file.path}`);
    let work = 0;
    for (let block = 1; file.usedSlots > 0 && block < vm.hash.blocks.records.idLimit; block++) {
      const before = mover.movedPages;
      if (vm.hash.blocks.usedCount(block) > 0) yield* mover.empty(block);
      work += 1 + (mover.movedPages - before) * PAGE_WORK;
      if (work < STEP_WORK) continue;
      work = 0;
      yield;
    }
    vm.swapPager.slots.dropForwards(file);
    vm.space.remove(file);
    vm.diskRoom.back(vm.slotsToBack);
  } finally {
    vm.swapPager.slots.dropForwards(file);
    file.draining = false;
  }
  return { movedPages: mover.movedPages, lostPages: mover.lostPages };
}

/**
 * Moves the pages of a failed file to other files or the pool, as far as there is room, while the kernel still caches
 * them. Swap blocks are taken from the last, which tends to start with the pages written last. Returns how many moved.
 */
export function* rescuePages(vm: VirtualMemory, file: SwapFile): Job<number> {
  const mover = new BlockMover(vm, file, false);
  try {
    for (let block = vm.hash.blocks.records.idLimit - 1; block > 0 && file.usedSlots > 0 && !file.draining; block--) {
      if (vm.hash.blocks.usedCount(block) > 0) yield* mover.empty(block);
      yield;
    }
  } catch (error) {
    if (codeOf(error) !== 'ENOSPC') throw error;
  } finally {
    if (!file.draining && vm.space.files.includes(file)) vm.swapPager.slots.dropForwards(file);
  }
  return mover.movedPages;
}

class BlockMover {
  movedPages = 0;
  lostPages = 0;
  private readonly buffer = Buffer.allocUnsafeSlow(SWAP_BLOCK_PAGES * PAGE_SIZE);

  constructor(
    private readonly vm: VirtualMemory,
    private readonly file: SwapFile,
    private readonly dropsUnreadable: boolean,
  ) {}

  *empty(block: number): Job {
    const { hash, paging, io } = this.vm;
    const cache = this.vm.cache(hash.index.cacheOf(block)) as AnonymousCache;
    const first = hash.index.pageOf(block);
    const end = first + SWAP_BLOCK_PAGES;
    yield* warmed(
      io,
      // The cache may have gone, and its id to another, while the slots were being warmed.
      () => {
        for (let page = first; page < end && this.vm.cache(cache.id) === cache; ) page += this.move(cache, page, end);
      },
      () => paging.swappedRuns(cache, first, end).filter((run) => this.file.contains(run.firstSlot)),
    );
  }

  /** Deals with the page and maybe some after it, and returns how many. */
  private move(cache: AnonymousCache, page: PageIndex, end: PageIndex): number {
    const { paging, swapPager, cacheIo } = this.vm;
    const location = swapPager.locationOf(cache, page);
    if (swapPager.fileOf(location) !== this.file) return 1;
    if (isSlot(location) ? this.follow(cache, page, location) : this.movePack(location)) return 1;
    if (isSlot(location) && swapPager.references(location) > 1) {
      const count = this.copyShared(cache, page, location, end);
      if (count > 0) return count;
    }
    const frame = paging.frameOf(cache, page);
    if (frame !== NONE) {
      paging.makeDirty(frame);
      this.movedPages++;
      return 1;
    }
    const count = this.alikeRunLength(location, paging.swappedRunLength(cache, page, location, end - page));
    const sound = paging.load(pageView(this.buffer, 0, count), location, cache, page);
    if (cacheIo.storePages(cache, page, sound, this.buffer, 0, true) < sound) {
      const left = formatPages(this.file.usedSlots);
      throw new SwapfsError('ENOSPC', `no other swap file can be written, so ${left} stay in ${this.file.path}`);
    }
    this.movedPages += sound;
    if (sound === count) return count;
    if (this.dropsUnreadable) swapPager.discard(cache, page + sound, 1);
    this.lostPages++;
    return sound + 1;
  }

  private movePack(location: SwapLocation): boolean {
    const { swapPager } = this.vm;
    const pack = packOf(location);
    // Staged packs were accepted first, and their slots must be left to them.
    swapPager.flush();
    if (!swapPager.repacker.move(pack)) return false;
    this.movedPages += swapPager.packs.references(pack);
    return true;
  }

  /** Points a page at its slot's forwarding address, if the slot has been copied already. */
  private follow(cache: AnonymousCache, page: PageIndex, slot: SwapLocation): boolean {
    const { swapPager, space } = this.vm;
    const copy = swapPager.slots.forwardOf(slot);
    if (copy === NO_SLOT) return false;
    if (!space.fileOf(copy).inService) {
      swapPager.slots.dropForward(slot);
      return false;
    }
    swapPager.share(cache, page, 1, copy);
    this.movedPages++;
    return true;
  }

  /** Copies shared slots to new ones, and records a forwarding address for their other users. Returns how many. */
  private copyShared(cache: AnonymousCache, page: PageIndex, slot: SwapLocation, end: PageIndex): number {
    const { swapPager } = this.vm;
    const wanted = this.alikeRunLength(slot, swapPager.runLength(cache, page, slot, end - page));
    const sound = swapPager.load(pageView(this.buffer, 0, wanted), slot, cache, page);
    const count = sound > 0 ? swapPager.storeWhole(cache, page, pageView(this.buffer, 0, sound)) : 0;
    for (let index = 0; index < count; index++) {
      swapPager.slots.forward(slot + index, swapPager.locationOf(cache, page + index));
    }
    this.movedPages += count;
    return count;
  }

  /** How many slots of a run are shared, or not, as the first is, and have not been copied yet. */
  private alikeRunLength(location: SwapLocation, limit: number): number {
    if (!isSlot(location)) return limit;
    const { slots } = this.vm.swapPager;
    const isShared = slots.references(location) > 1;
    let count = 1;
    while (
      count < limit &&
      slots.references(location + count) > 1 === isShared &&
      slots.forwardOf(location + count) === NO_SLOT
    ) {
      count++;
    }
    return count;
  }
}
