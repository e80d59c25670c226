/** Looks after a mounted ext4: its use, its trims, its size, and that it promises no more than the image can hold. */
import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { codeOf, invalid, reasonOf, SwapfsError, withContext } from '../base/errors.js';
import { formatPages } from '../base/size.js';
import { pageOf } from '../base/units.js';
import type { InodeNumber } from '../fs/inode-table.js';
import { orNothing } from '../host/process-info.js';
import type { MountState } from '../state/mount-state.js';
import type { UpperFileSystem, UpperUsage } from '../state/upper-file-system.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import type { Ext4Helper } from './helper.js';
import { imageBlocksFor, imageBlocksWithin, type Layout, reservedBlocks } from './layout.js';
import { Trimmer } from './trimmer.js';

const PERIOD_MS = 1000;
/** A `sync` of the filesystem keeps the helper waiting. A report then shows the figures from before it. */
const REFRESH_WAIT_MS = 500;

/** Fewer may be metadata or pages on their way to the image. */
const MIN_PREALLOCATED_BLOCKS = 256;

export interface Ext4Parts {
  readonly helper: Ext4Helper;
  readonly image: InodeNumber;
  readonly layout: Layout;
  readonly controlRoot: string;
  /** ext4's directory in sysfs. */
  readonly directory: string;
  readonly canGrow: boolean;
}

export class MountedExt4 implements UpperFileSystem {
  readonly image: InodeNumber;
  readonly controlRoot: string;
  usage: UpperUsage = { totalPages: 0, freePages: 0, totalFiles: 0, freeFiles: 0, peakUsedPages: 0 };
  private readonly cache: AnonymousCache;
  private readonly trimmer: Trimmer;
  /** Opened once: after an unmount, the path may lead to another filesystem's file. */
  private readonly reserveFile: number;
  private imageBlocks: number;
  private reserve = 0;
  private preallocatedBlocks = 0;
  private timer: NodeJS.Timeout | undefined;
  private isStopped = false;
  private lastComplaint = '';

  constructor(
    private readonly state: MountState,
    private readonly parts: Ext4Parts,
  ) {
    this.image = parts.image;
    this.controlRoot = parts.controlRoot;
    this.cache = state.fs.files.cacheOf(parts.image);
    this.imageBlocks = pageOf(this.cache.size);
    this.trimmer = new Trimmer(parts.helper, this.cache, parts.layout.groupBlocks);
    this.reserveFile = openSync(`${parts.directory}/reserved_clusters`, 'w');
  }

  async start(): Promise<void> {
    await this.look();
    this.schedule();
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.timer);
    closeSync(this.reserveFile);
  }

  async refresh(): Promise<void> {
    await Promise.race([this.look().catch(this.complain), delay(REFRESH_WAIT_MS, undefined, { ref: false })]);
  }

  trim(): Promise<void> {
    return this.trimmer.trim().catch(this.complain);
  }

  imagePagesFor(sizePages: number): number {
    const wanted = imageBlocksFor(this.parts.layout, sizePages);
    const size = formatPages(this.usage.totalPages);
    if (wanted < this.imageBlocks) throw invalid(`a mounted ext4 cannot shrink, and this one has ${size}`);
    if (wanted > this.imageBlocks && !this.parts.canGrow) {
      throw new SwapfsError('EPERM', `the kernel grows a mounted ext4 only for a daemon that has CAP_SYS_RESOURCE`);
    }
    return wanted;
  }

  async grow(imagePages: number): Promise<void> {
    const { reservations } = this.state.vm;
    const blockCount = imageBlocksWithin(this.parts.layout, Math.min(imagePages, mostImagePages(this.state)));
    if (blockCount <= this.imageBlocks) return;
    // A resize that fails may have added some groups, so these stand either way.
    this.imageBlocks = blockCount;
    reservations.promisedPages = blockCount;
    try {
      await this.parts.helper.resize(blockCount);
    } catch (error) {
      throw withContext(error, 'cannot grow ext4');
    } finally {
      await this.look().catch(this.complain);
    }
  }

  private schedule(): void {
    if (this.isStopped) return;
    this.timer = setTimeout(() => {
      this.look()
        .then((usedBlocks) => {
          const allocatedBlocks = usedBlocks - delayedBlocksOf(this.parts.directory);
          this.backPreallocatedBlocks(allocatedBlocks);
          return this.trimmer.trimIfDue(allocatedBlocks);
        })
        .catch(this.complain)
        .finally(() => this.schedule());
    }, PERIOD_MS);
  }

  /** Returns the blocks in use, with those that ext4 has promised to dirty pages. */
  private async look(): Promise<number> {
    this.holdBackMissingRoom();
    const { blocks, freeBlocks, availableBlocks, files, freeFiles } = await this.parts.helper.statfs();
    const peakUsedPages = Math.max(this.usage.peakUsedPages, blocks - freeBlocks);
    this.usage = { totalPages: blocks, freePages: availableBlocks, totalFiles: files, freeFiles, peakUsedPages };
    return blocks - freeBlocks;
  }

  /** Blocks that are allocated but not in the image come from `fallocate`. They get room on the disk. */
  private backPreallocatedBlocks(allocatedBlocks: number): void {
    const { vm, scheduler } = this.state;
    const unstored = allocatedBlocks - this.cache.reservedPages;
    const pageCount = unstored >= MIN_PREALLOCATED_BLOCKS ? unstored : 0;
    if (pageCount === this.preallocatedBlocks || this.isStopped) return;
    this.preallocatedBlocks = pageCount;
    vm.pagesPreallocatedAbove = pageCount;
    scheduler.wake();
  }

  /** When a swap file has failed or its disk is filling up, writers must get `ENOSPC` that much sooner. */
  private holdBackMissingRoom(): void {
    const { imageBlocks } = this;
    const missing = Math.max(0, imageBlocks - this.cache.reservedPages - this.state.vm.freePages);
    const reserve = Math.min(imageBlocks - 1, reservedBlocks(this.parts.layout, imageBlocks) + missing);
    if (reserve === this.reserve || this.isStopped) return;
    writeSync(this.reserveFile, String(reserve), 0);
    this.reserve = reserve;
  }

  private readonly complain = (error: unknown): void => {
    const complaint = `cannot reach ext4, so deleted data is not freed: ${reasonOf(error)}`;
    // With ENODEV it has just been unmounted.
    if (this.isStopped || codeOf(error) === 'ENODEV' || complaint === this.lastComplaint) return;
    this.lastComplaint = complaint;
    this.state.log.write(complaint);
  };
}

/** Dirty pages for which ext4 has not chosen blocks yet. `directory` is its directory in sysfs. */
export function delayedBlocksOf(directory: string): number {
  return Number(orNothing(() => readFileSync(`${directory}/delayed_allocation_blocks`, 'latin1')) ?? 0);
}

/** Swap plus the pool, or the mount's size if that is less. */
export function mostImagePages({ vm }: MountState): number {
  return Math.min(vm.reservations.ceilingPages, vm.space.capacitySlots + vm.pool.limitPages);
}
