import { invalid, SwapfsError } from '../base/errors.js';
import { MAX_RUN_SLOTS, PAGE_SIZE, pageOf, pagesFor } from '../base/units.js';
import type { AnonymousCache } from './anonymous-cache.js';
import { type Job, warmed } from './job.js';
import type { VirtualMemory } from './virtual-memory.js';

/** Copying a page's bytes costs as much as sharing this many pages. */
const COPY_COST = 8;

export interface CacheOffset {
  readonly cache: AnonymousCache;
  readonly byteOffset: number;
}

/**
 * As copy_file_range(2). Whole pages that are aligned in both caches come to share their slots or packs, holes stay
 * holes, and the rest is copied. Returns the number of bytes, which is short at the end of the source or after a
 * failure. It throws only if that is none.
 */
export function* copyRange(
  vm: VirtualMemory,
  source: CacheOffset,
  target: CacheOffset,
  byteCount: number,
): Job<number> {
  const wanted = Math.min(byteCount, source.cache.size - source.byteOffset);
  if (source.cache === target.cache && Math.abs(source.byteOffset - target.byteOffset) < wanted) {
    throw invalid('the two ranges of a copy overlap');
  }
  // A dirty page gets a slot to share, unless pages are to stay off swap and the pool has room for both copies.
  const dirtyPages =
    source.cache.dirty?.countRange(pageOf(source.byteOffset), pagesFor(source.byteOffset + wanted)) ?? 0;
  const staysInPool = vm.pageOutPolicy === 'pressure' && vm.pool.freeFrames >= dirtyPages;
  const copier = new Copier(vm, source.cache, target.cache, staysInPool);
  let done = 0;
  try {
    while (done < wanted) {
      const [from, to, left] = [source.byteOffset + done, target.byteOffset + done, wanted - done];
      const count = yield* warmed(
        vm.io,
        () => copier.copySome(from, to, left),
        () => vm.paging.swappedRuns(source.cache, pageOf(from), pageOf(from) + MAX_RUN_SLOTS),
      );
      if (count === 0) break;
      done += count;
      if (copier.work < vm.stepPages || done === wanted) continue;
      copier.work = 0;
      yield;
    }
  } catch (error) {
    if (done === 0 || !(error instanceof SwapfsError)) throw error;
  }
  return done;
}

class Copier {
  /** Counted in pages shared. */
  work = 0;

  constructor(
    private readonly vm: VirtualMemory,
    private readonly source: AnonymousCache,
    private readonly target: AnonymousCache,
    private readonly staysInPool: boolean,
  ) {}

  /** Copies a leading part that is all hole or all data. Returns 0 if the source has shrunk or a cache has gone. */
  copySome(from: number, to: number, wanted: number): number {
    const { vm, source, target } = this;
    const left = Math.min(wanted, source.size - from);
    if (left <= 0 || !vm.isLive(source) || !vm.isLive(target)) return 0;
    const holeBytes = (source.seekData(from) ?? source.size) - from;
    if (holeBytes > 0) return this.copyHole(to, Math.min(left, holeBytes));
    const dataEnd = source.held.nextAbsent(pageOf(from), pageOf(from) + vm.stepPages) * PAGE_SIZE;
    const byteCount = Math.min(left, dataEnd - from);
    if ((to - from) % PAGE_SIZE !== 0) return this.copyBytes(from, to, byteCount);
    if (from % PAGE_SIZE !== 0) return this.copyBytes(from, to, Math.min(byteCount, PAGE_SIZE - (from % PAGE_SIZE)));
    // The source's last page ends in zeros, so it can be the target's last page too.
    const endsBoth = from + byteCount === source.size && to + byteCount >= target.size;
    const shareable = endsBoth ? byteCount : pageOf(byteCount) * PAGE_SIZE;
    if (shareable === 0) return this.copyBytes(from, to, byteCount);
    return this.share(from, to, shareable) || this.copyUnshared(from, to, shareable);
  }

  private copyHole(to: number, byteCount: number): number {
    const { target, vm } = this;
    // Freeing what the target holds there is done a step at a time.
    const held = target.seekData(to);
    const count = held === undefined ? byteCount : Math.min(byteCount, (pageOf(held) + vm.stepPages) * PAGE_SIZE - to);
    const heldBefore = target.held.size;
    target.writeHole(to, count);
    this.work += 1 + heldBefore - target.held.size;
    return count;
  }

  private share(from: number, to: number, byteCount: number): number {
    const count = this.target.share(this.source, from, to, byteCount);
    this.work += pagesFor(count);
    return count;
  }

  private copyUnshared(from: number, to: number, byteCount: number): number {
    const { vm, source } = this;
    const page = pageOf(from);
    const dirtyPages =
      (source.dirty?.nextAbsent(page, page + Math.min(MAX_RUN_SLOTS, pagesFor(byteCount))) ?? page) - page;
    if (dirtyPages === 0) return this.copyBytes(from, to, byteCount);
    const written = this.staysInPool ? 0 : vm.paging.pageOut(source, page, false);
    this.work += written * COPY_COST;
    return this.share(from, to, byteCount) || this.copyBytes(from, to, Math.min(byteCount, dirtyPages * PAGE_SIZE));
  }

  private copyBytes(from: number, to: number, byteCount: number): number {
    const buffer = this.vm.copyBuffer;
    // Ending at a page of the target spares the next piece a read of it.
    const bytes = buffer.subarray(0, Math.min(byteCount, buffer.length - (to % PAGE_SIZE)));
    this.source.read(bytes, from);
    this.work += pagesFor(bytes.length) * COPY_COST;
    return this.target.write(bytes, to);
  }
}
