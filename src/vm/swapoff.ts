import { SwapfsError } from '../base/errors.js';
import { NONE } from '../base/record-table.js';
import { formatPages } from '../base/size.js';
import { NO_SLOT, PAGE_SIZE, type PageIndex, pageView, SWAP_BLOCK_PAGES } from '../base/units.js';
import type { SwapFile } from '../swap/swap-file.js';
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
 * pages, so one pass over the swap blocks is enough. If the job fails or is cancelled, the file stays in use.
 */
export function* swapoff(vm: VirtualMemory, file: SwapFile): Job<SwapoffResult> {
  yield* vm.requireCapacityWithout(() => file.capacitySlots, `without ${file.path}`);
  if (file.draining || !vm.space.files.includes(file)) {
    throw new SwapfsError('EBUSY', `${file.path} is already being swapped off`);
  }
  file.draining = true;
  const mover = new BlockMover(vm, file);
  try {
    let work = 0;
    for (let block = 1; file.usedSlots > 0 && block < vm.hash.blocks.records.idLimit; block++) {
      const before = file.usedSlots;
      if (vm.hash.blocks.usedCount(block) > 0) yield* mover.empty(block);
      work += 1 + Math.max(0, before - file.usedSlots) * PAGE_WORK;
      if (work < STEP_WORK) continue;
      work = 0;
      yield;
    }
    vm.space.remove(file);
  } finally {
    file.draining = false;
  }
  return { movedPages: mover.movedPages, lostPages: mover.lostPages };
}

class BlockMover {
  movedPages = 0;
  lostPages = 0;
  private readonly buffer = Buffer.allocUnsafeSlow(SWAP_BLOCK_PAGES * PAGE_SIZE);

  constructor(
    private readonly vm: VirtualMemory,
    private readonly file: SwapFile,
  ) {}

  *empty(block: number): Job {
    const { hash, residency, io } = this.vm;
    const cache = this.vm.cache(hash.index.cacheOf(block)) as AnonymousCache;
    const first = hash.index.pageOf(block);
    const end = first + SWAP_BLOCK_PAGES;
    yield* warmed(
      io,
      // The cache may have gone, and its id to another, while the slots were being warmed.
      () => {
        for (let page = first; page < end && this.vm.cache(cache.id) === cache; ) page += this.move(cache, page, end);
      },
      () => residency.swappedRuns(cache, first, end).filter((run) => this.file.contains(run.firstSlot)),
    );
  }

  /** Deals with the page and maybe some after it, and returns how many. */
  private move(cache: AnonymousCache, page: PageIndex, end: PageIndex): number {
    const { residency, io, pager } = this.vm;
    const slot = residency.slotOf(cache, page);
    if (!this.file.contains(slot)) return 1;
    const frame = residency.frameOf(cache, page);
    if (frame !== NONE) {
      residency.makeDirty(frame);
      this.movedPages++;
      return 1;
    }
    const count = residency.swappedRunLength(cache, page, slot, end - page);
    const sound = io.load(pageView(this.buffer, 0, count), slot, cache.id, page);
    if (pager.place(cache, page, sound, this.buffer, 0, true) < sound) {
      const left = formatPages(this.file.usedSlots);
      throw new SwapfsError('ENOSPC', `no other swap file can be written, so ${left} stay in ${this.file.path}`);
    }
    this.movedPages += sound;
    if (sound === count) return count;
    residency.assignSlots(cache, page + sound, 1, NO_SLOT);
    this.lostPages++;
    return sound + 1;
  }
}
