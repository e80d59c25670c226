/** Looks after a mounted ext4: its use, its size, and that it promises no more than the image can hold. */
import { closeSync, openSync, writeSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { codeOf, invalid, reasonOf, SwapfsError, withContext } from '../base/errors.js';
import { formatPages } from '../base/size.js';
import { pageOf, pagesFor } from '../base/units.js';
import type { InodeNumber } from '../fs/inode-table.js';
import type { MountState } from '../state/mount-state.js';
import type { UpperFileSystem, UpperUsage } from '../state/upper-file-system.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import type { Ext4Helper } from './helper.js';
import { INODE_BYTES, imageBlocksFor, imageBlocksWithin, type Layout, reservedBlocks } from './layout.js';

const PERIOD_MS = 1000;
/** A `sync` of the filesystem keeps the helper waiting. A report then shows the figures from before it. */
const REFRESH_WAIT_MS = 500;

/** Fewer unstored blocks than this are not worth a call to the disk. */
const MIN_BACKED_BLOCKS = 256;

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
  /** Blocks that ext4 has allocated and not written yet, as of the last `statfs`: new dirty pages, and `fallocate`'s. */
  unstoredBlocks = 0;
  private readonly cache: AnonymousCache;
  /** Opened once: after an unmount, the path may lead to another filesystem's file. */
  private readonly reserveFile: number;
  private imageBlocks: number;
  private reserve = 0;
  /** At least this many pages are bitmaps and inode tables. `statfs` does not count them, and they are never freed. */
  private metadataPages = 0;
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
        .catch(this.complain)
        .finally(() => this.schedule());
    }, PERIOD_MS);
  }

  private async look(): Promise<void> {
    this.holdBackMissingRoom();
    const storedBefore = this.cache.reservedPages;
    const { blocks, freeBlocks, availableBlocks, files, freeFiles } = await this.parts.helper.statfs();
    const [usedBlocks, storedPages] = [blocks - freeBlocks, this.cache.reservedPages];
    const seenInImage = storedPages === storedBefore ? storedPages - usedBlocks : 0;
    this.metadataPages = Math.max(this.metadataPages, seenInImage, pagesFor((files - freeFiles) * INODE_BYTES));
    this.unstoredBlocks = usedBlocks + this.metadataPages - storedPages;
    this.backUnstoredBlocks();
    const peakUsedPages = Math.max(this.usage.peakUsedPages, usedBlocks);
    this.usage = { totalPages: blocks, freePages: availableBlocks, totalFiles: files, freeFiles, peakUsedPages };
  }

  /** Gets room on the disk for what ext4 has promised. */
  private backUnstoredBlocks(): void {
    const { vm, scheduler } = this.state;
    if (this.isStopped) return;
    const before = vm.slotsToBack;
    const { unstoredBlocks } = this;
    vm.backPagesAllocatedAbove(unstoredBlocks >= MIN_BACKED_BLOCKS ? this.cache.reservedPages + unstoredBlocks : 0);
    if (vm.slotsToBack !== before) scheduler.wake();
  }

  /** When a swap file has failed or its disk is filling up, writers must get `ENOSPC` that much sooner. */
  private holdBackMissingRoom(): void {
    const { imageBlocks } = this;
    const missing = Math.max(0, imageBlocks - this.cache.reservedPages - this.state.vm.freePages);
    const reserve = Math.min(imageBlocks - 1, reservedBlocks(imageBlocks) + missing);
    if (reserve === this.reserve || this.isStopped) return;
    writeSync(this.reserveFile, String(reserve), 0);
    this.reserve = reserve;
  }

  private readonly complain = (error: unknown): void => {
    const complaint = `cannot reach ext4, so its use is not up to date: ${reasonOf(error)}`;
    // With ENODEV it has just been unmounted.
    if (this.isStopped || codeOf(error) === 'ENODEV' || complaint === this.lastComplaint) return;
    this.lastComplaint = complaint;
    this.state.log.write(complaint);
  };
}

/** Swap plus the pool, or the mount's size if that is less. */
export function mostImagePages({ vm }: MountState): number {
  return Math.min(vm.reservations.ceilingPages, vm.space.capacitySlots + vm.pool.limitPages);
}
