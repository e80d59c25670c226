/** All that a driver may use of a mount. */
import type { COLD_READ } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { PAGE_SIZE } from '../base/units.js';
import type { Files } from '../fs/files.js';
import type { FileSystem } from '../fs/filesystem.js';
import type { InodeNumber } from '../fs/inode-table.js';
import type { Inodes } from '../fs/inodes.js';
import type { Job } from '../vm/job.js';
import type { MountState } from './mount-state.js';

export type { Stat, StatChanges } from '../fs/filesystem.js';
export type { NewInode } from '../fs/inodes.js';
export type { InodeNumber, Job };

/** As many frames as can be freed while a client wakes and asks again. */
const GAP_PAGES = 2;

export type DriverFiles = Omit<Files, 'cacheOf'>;

/** The filesystem without its ways into `vm` and the inode table. */
export interface DriverFileSystem extends Omit<FileSystem, 'vm' | 'budget' | 'inodes' | 'files'> {
  readonly inodes: Omit<Inodes, 'table'>;
  readonly files: DriverFiles;
}

export interface DriverPort {
  readonly fs: DriverFileSystem;
  readonly log: Log;
  readonly mountPoint: string;
  /** Whether a hole takes no room until it is written. */
  readonly overcommits: boolean;
  /** What the daemon and the kernel's cache may use between them. */
  readonly memoryBytes: number;
  freeBytes(): number;
  capacityBytes(): number;
  /** Counts and logs an answer of `ENOSPC`. */
  noteNoSpace(ino: InodeNumber, askedBytes: number, reason: string): void;
  /** Runs a read or write, and gives up if it needs the disk. */
  withoutWaiting<Result>(action: () => Result): Result | typeof COLD_READ;
  /** Runs long work in steps, between requests. */
  run<Result>(job: Job<Result>): Promise<Result>;
  /** Call after serving, which may have made background work. */
  wake(): void;
  hasBackgroundWork(): boolean;
  /** Does a few microseconds of background work, if any is urgent. */
  evictBetweenRequests(): void;
}

export function driverPort(state: MountState): DriverPort {
  const { fs, log, vm, scheduler, settings } = state;
  return {
    fs,
    log,
    mountPoint: settings.mountPoint,
    overcommits: settings.overcommit,
    memoryBytes: vm.io.pressure.memoryBytes,
    freeBytes: () => vm.freePages * PAGE_SIZE,
    capacityBytes: () => vm.reservations.capacityPages * PAGE_SIZE,
    noteNoSpace: (ino, askedBytes, reason) => state.noteNoSpace(ino, askedBytes, reason),
    withoutWaiting: (action) => vm.io.withoutWaiting(action),
    run: (job) => scheduler.run(job),
    wake: () => scheduler.wake(),
    hasBackgroundWork: () => scheduler.hasWork,
    evictBetweenRequests() {
      if (vm.cleaner.needsFrames) vm.cleaner.freeFrames(GAP_PAGES);
    },
  };
}
