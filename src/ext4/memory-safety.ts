/**
 * Write-back needs the daemon, so the daemon must never wait for write-back. A thread that allocates memory can be made
 * to wait for it in three ways:
 *
 * - It is throttled for dirtying pages. So the daemon writes its swap files with direct I/O.
 * - Reclaim evicts an ext4 inode, and reads a bitmap to free the inode's preallocated blocks. `PR_SET_IO_FLUSHER` rules
 *   that out. Where that is not allowed, ext4 is told to preallocate for processors, never for inodes.
 * - On cgroup v1, reclaim waits for a page that is being written back. `PR_SET_IO_FLUSHER` rules that out too. Without
 *   it, the write reserve finishes the write-back.
 *
 * The daemon also locks the code that it uses. When all other cached pages are dirty, reclaim would evict that code again
 * and again, and the daemon would all but stop.
 */
import { readFileSync, writeFileSync } from 'node:fs';
import { codeOf, SwapfsError } from '../base/errors.js';
import type { Addon } from '../host/addon.js';
import { isKernelAtLeast } from '../host/kernel-version.js';
import { orNothing } from '../host/process-info.js';
import { cgroupMemoryLimitBytes } from '../host/usable-memory.js';
import type { LoopDevice } from './loop-device.js';

const DIRTY_SHARE = 1 / 10;
const MIN_DIRTY_BYTES = 4 << 20;
/** The write reserve must hold all dirty pages, and is memory beside the pool. */
const MOST_DIRTY_BYTES_WITH_RESERVE = 16 << 20;

export interface MemorySafety {
  /** A limit on the loop device's dirty pages. Cgroup v2, and the machine as a whole, have their own. */
  readonly dirtyBytes?: number;
  readonly needsWriteReserve: boolean;
}

function version1LimitBytes(): number | undefined {
  const membership = orNothing(() => readFileSync('/proc/self/cgroup', 'utf8')) ?? '';
  return /^\d+:([^:]*,)?memory[,:]/m.test(membership) ? cgroupMemoryLimitBytes() : undefined;
}

/** Throws if this process has no safe way. `isIoFlusher` must hold for every one of its threads. */
export function planMemorySafety(isIoFlusher: boolean): MemorySafety {
  const limit = version1LimitBytes();
  if (limit === undefined) return { needsWriteReserve: false };
  const canLimitDirtyPages = isKernelAtLeast(6, 2);
  const dirtyBytes = Math.max(MIN_DIRTY_BYTES, Math.floor(limit * DIRTY_SHARE));
  if (isIoFlusher) return { dirtyBytes: canLimitDirtyPages ? dirtyBytes : undefined, needsWriteReserve: false };
  if (canLimitDirtyPages)
    return { dirtyBytes: Math.min(dirtyBytes, MOST_DIRTY_BYTES_WITH_RESERVE), needsWriteReserve: true };
  throw new SwapfsError(
    'EPERM',
    'under a cgroup v1 memory limit, --fs ext4 could deadlock before Linux 6.2; mount it from outside the limit, ' +
      'or in the background with CAP_SYS_RESOURCE',
  );
}

/** `PR_SET_IO_FLUSHER` and growing a mounted ext4 both need it. */
export function hasSysResource(addon: Addon): boolean {
  return addon.getIoFlusher() >= 0;
}

/** Calls `start`, so that every thread of the process that it starts is an I/O flusher. */
export function startAsIoFlusher<Result>(addon: Addon, start: () => Result): Result {
  const before = addon.getIoFlusher();
  addon.setIoFlusher(1);
  try {
    return start();
  } finally {
    addon.setIoFlusher(before);
  }
}

export function dirtyLimitPath(loop: LoopDevice): string {
  return `${loop.directory}/bdi/max_bytes`;
}

/** The device may be one that a killed daemon left, so having no limit is set too. */
export function limitDirtyPages(loop: LoopDevice, { dirtyBytes }: MemorySafety): void {
  if (!isKernelAtLeast(6, 2)) return;
  writeFileSync(`${loop.directory}/bdi/strict_limit`, dirtyBytes === undefined ? '0' : '1');
  writeFileSync(`${loop.directory}/bdi/max_ratio`, '100');
  try {
    if (dirtyBytes !== undefined) writeFileSync(dirtyLimitPath(loop), String(dirtyBytes));
  } catch (error) {
    // The machine's own limit is lower.
    if (codeOf(error) !== 'EINVAL') throw error;
  }
}

/** The price is that pages which are not written in order get an extent each. */
export function avoidInodePreallocation(ext4Directory: string): void {
  writeFileSync(`${ext4Directory}/mb_stream_req`, String(2 ** 31 - 1));
}
