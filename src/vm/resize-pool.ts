import { SwapfsError } from '../base/errors.js';
import { formatPages } from '../base/size.js';
import { PAGE_SIZE } from '../base/units.js';
import type { Job } from './job.js';
import { MAX_POOL_PAGES } from './page-pool.js';
import type { VirtualMemory } from './virtual-memory.js';

const STEP_FRAMES = 64;

export function requireValidPoolSize(limitPages: number): void {
  if (limitPages > MAX_POOL_PAGES) throw new SwapfsError('EINVAL', 'the RAM pool can be at most 4 TiB');
}

/** Grows or shrinks the pool. If a shrink fails or is cancelled, the old limit stands. */
export function* resizePool(vm: VirtualMemory, limitPages: number): Job {
  const { pool, paging } = vm;
  requireValidPoolSize(limitPages);
  const circumstance = `with a pool of ${formatPages(limitPages)}`;
  yield* vm.requireCapacityWithout(() => pool.limitPages - limitPages, circumstance);
  if (pool.lastFrame !== pool.limitPages) throw new SwapfsError('EBUSY', 'the pool is being shrunk; wait for that');
  const oldLimit = pool.limitPages;
  pool.limitPages = limitPages;
  try {
    if (limitPages < oldLimit) vm.requirePreallocatedBlocks(circumstance);
    for (let work = 1; pool.freeFrames < 0; work++) {
      const eviction = paging.evictOne(true);
      if (!eviction) throw new SwapfsError('ENOSPC', 'no swap file can take the pages of the pool');
      if (work % STEP_FRAMES === 0 || eviction === 'written') yield;
    }
    // From here on new pages get low frames, since the lowest free one is below the limit.
    const bounce = Buffer.allocUnsafe(PAGE_SIZE);
    for (let frame = limitPages + 1, work = 0; frame <= oldLimit; frame++) {
      const used = pool.isUsed(frame);
      if (used) pool.moveDown(frame, bounce);
      work += used ? 1 : 1 / STEP_FRAMES;
      if (work < STEP_FRAMES) continue;
      work = 0;
      yield;
    }
  } catch (error) {
    pool.limitPages = oldLimit;
    throw error;
  }
  pool.fitToLimit();
  try {
    while (pool.releaseSpareMemory()) yield;
  } catch (error) {
    if (!(error instanceof SwapfsError)) throw error;
    // Too late to cancel.
    while (pool.releaseSpareMemory());
  }
}
