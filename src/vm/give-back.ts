/** Returns freed room to the system: the disk blocks and cache pages of slots, and the memory of frames. */
import { NO_PAGE } from '../base/page-set.js';
import { type SlotRun, SWAP_BLOCK_PAGES } from '../base/units.js';
import { isPacked, type PackId, packOf } from '../swap/swap-location.js';
import type { SwapPager } from '../swap/swap-pager.js';
import { type Job, warmed } from './job.js';
import type { VirtualMemory } from './virtual-memory.js';

const SEARCH_STEP_BLOCKS = 64;

export function hasRoomToGiveBack(vm: VirtualMemory): boolean {
  const { swapPager, space, pool } = vm;
  return (
    swapPager.hasStagedPacks ||
    swapPager.repacker.hasDroppedPack ||
    swapPager.packs.unwritten.size > 0 ||
    !pool.released.isEmpty ||
    space.files.some((file) => !file.released.isEmpty) ||
    swapPager.packs.oversized.size > 0 ||
    vm.diskRoom.hasSurplus(vm.slotsToBack)
  );
}

function slotsOfPack({ packs }: SwapPager, pack: PackId): SlotRun[] {
  return packs.slotCount(pack) > 0 ? [{ firstSlot: packs.firstSlot(pack), slotCount: packs.slotCount(pack) }] : [];
}

/** Writes the packs that are only in memory, and shrinks the oversized ones. */
export function* flushAndShrinkPacks(vm: VirtualMemory): Job {
  const { swapPager, io } = vm;
  const { packs, repacker } = swapPager;
  swapPager.flush();
  for (const pack of [...packs.unwritten.keys()]) {
    if (packs.unwritten.has(pack)) repacker.move(pack);
    yield;
  }
  for (let next = repacker.nextOversized(1); next !== NO_PAGE; next = repacker.nextOversized(next + 1)) {
    if (packs.hasManyUnwritten) break;
    const pack = next;
    yield* warmed(
      io,
      () => repacker.nextOversized(pack) === pack && repacker.shrink(pack),
      () => slotsOfPack(swapPager, pack),
    );
    yield;
  }
  if (repacker.hasDroppedPack) yield* countPagesOfDroppedPacks(vm);
}

/** A pack does not know its pages' caches, so this searches every swap block. */
function* countPagesOfDroppedPacks(vm: VirtualMemory): Job {
  const { swapPager, hash, paging } = vm;
  swapPager.repacker.hasDroppedPack = false;
  for (let block = 1; block < hash.blocks.records.idLimit; block++) {
    if (block % SEARCH_STEP_BLOCKS === 0) yield;
    const cache = hash.blocks.usedCount(block) > 0 ? vm.cache(hash.index.cacheOf(block)) : undefined;
    if (!cache || !vm.isLive(cache)) continue;
    for (let page = hash.index.pageOf(block), left = SWAP_BLOCK_PAGES; left > 0; page++, left--) {
      const location = swapPager.locationOf(cache, page);
      if (isPacked(location) && !swapPager.fileOf(location) && swapPager.hasFailed(location)) {
        paging.notePackLost(cache, page, packOf(location));
      }
    }
  }
}

function* giveBackDue({ swapPager, space, pool, stepPages }: VirtualMemory): Job {
  while (pool.giveBackFrames(stepPages)) yield;
  for (const file of [...space.files]) {
    while (space.files.includes(file)) {
      const punched = swapPager.slots.startPunch(file);
      if (!punched) break;
      const { punch } = file;
      yield () => punched;
      if (file.punch === punch) swapPager.slots.finishPunch(file);
    }
  }
}

function age({ space, pool, diskRoom, slotsToBack }: VirtualMemory): void {
  diskRoom.keepOnly(slotsToBack);
  pool.released.age();
  for (const file of space.files) file.released.age();
}

/** Run every few seconds, it gives back what has been free since the run before. */
export function* giveBack(vm: VirtualMemory): Job {
  yield* giveBackDue(vm);
  age(vm);
  yield* flushAndShrinkPacks(vm);
}

/** Gives back all that is free. */
export function* trim(vm: VirtualMemory): Job {
  while (vm.cleaner.dying.step()) yield;
  yield* flushAndShrinkPacks(vm);
  vm.pool.releaseAllFreeFrames();
  age(vm);
  yield* giveBackDue(vm);
}
