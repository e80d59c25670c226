import { PAGE_SIZE } from '../base/units.js';
import type { MountState } from '../state/mount-state.js';
import type { SwapFile } from '../swap/swap-file.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';
import type { Status, SwapFileStatus } from './status-types.js';

export function swapFileStatus({
  path,
  firstSlot,
  lastSlot,
  usedSlots,
  priority,
  state,
  failure,
}: SwapFile): SwapFileStatus {
  return { path, firstSlot, lastSlot, usedSlots, priority, state, failure };
}

export function diskBytesOf({ space }: VirtualMemory): number {
  return space.files.reduce((sum, file) => sum + file.storage.diskBytes(), 0);
}

export function statusOf({ vm, fs, settings, noSpaceErrors, upper }: MountState): Status {
  const { pageOut, overcommit, encrypt, compress = 'off', discard = true, showControl = false } = settings;
  const { pool, space, reservations, io, swapPager } = vm;
  const { pageIns, pageOuts, swapReads, swapWrites, integrityErrors, ioErrors, lostPages } = io.counters;
  const { slotsReclaimed } = vm.cleaner;
  const { totalFiles, freeFiles } = upper?.usage ?? fs.usage();
  const { totalPages, freePages } = upper?.usage ?? vm.measureCapacity();
  return {
    version: 1,
    pid: process.pid,
    fs: settings.kind,
    driver: settings.driver,
    pageSize: PAGE_SIZE,
    caches: vm.cacheCount,
    memory: {
      limitPages: pool.limitPages,
      residentPages: pool.residentPages,
      dirtyPages: pool.queues.dirtyCount,
      reservedPages: reservations.inRam,
    },
    swap: {
      totalSlots: space.files.reduce((sum, file) => sum + file.slotCount, 0),
      usedSlots: space.usedSlots,
      reservedSlots: reservations.inSwap,
      storedPages: swapPager.storedPages,
      diskBytes: diskBytesOf(vm),
      packs: swapPager.packs.size,
      packedPages: swapPager.packs.packedPages,
      packSlots: swapPager.packs.usedSlots,
      sharedPages: swapPager.sharedPages,
    },
    swapFiles: space.files.map(swapFileStatus),
    hash: { buckets: vm.hash.bucketCount, blocks: vm.hash.blockCount },
    counters: {
      pageIns,
      pageOuts,
      swapReads,
      swapWrites,
      slotsReclaimed,
      integrityErrors,
      ioErrors,
      noSpaceErrors,
      lostPages,
    },
    mountPoint: settings.mountPoint,
    controlDirectory: `${upper?.controlRoot ?? settings.mountPoint}/.swap`,
    log: settings.logPath ?? null,
    options: { pageOut, overcommit, encrypt, compress, discard, showControl },
    capacity: { totalPages, freePages },
    files: {
      used: totalFiles - freeFiles,
      limit: totalFiles,
      metadataBytes: fs.budget.usedBytes,
      metadataLimitBytes: fs.budget.limitBytes,
    },
    peak: {
      reservedPages: upper?.usage.peakUsedPages ?? reservations.peakPages,
      residentPages: pool.peakPages,
      usedSlots: io.peakUsedSlots,
      storedPages: swapPager.peakStoredPages,
    },
  };
}
