/** The geometry of the ext4 filesystem. Its blocks are as large as our pages. */
import { invalid } from '../base/errors.js';
import { formatPages } from '../base/size.js';
import { PAGE_SIZE } from '../base/units.js';

export const INODE_BYTES = 256;
export const MIN_SIZE_BLOCKS = (4 << 20) / PAGE_SIZE;

const INODES_PER_BLOCK = PAGE_SIZE / INODE_BYTES;
const DESCRIPTORS_PER_BLOCK = PAGE_SIZE / 32;
const BITS_PER_BLOCK = PAGE_SIZE * 8;
/** ext4's own inodes, less the root, which counts as a file. */
const RESERVED_INODES = 9;
const DEFAULT_MOST_FILES = 4 << 20;
const MIN_GROUP_BLOCKS = 256;
/** The inode bitmap of a larger group could not cover an inode table that takes half of it. */
const USUAL_GROUP_BLOCKS = 4096;
/** Every group has as many inodes, so a small filesystem needs small groups to come near the wanted number. */
const MOST_SMALL_GROUPS = 100;
/** More groups would slow the mount down. */
const MOST_GROUPS = 4096;
/** mke2fs drops a last group that has fewer blocks than this beside its metadata. */
const MIN_LAST_GROUP_BLOCKS = 64;

export interface Layout {
  readonly groupBlocks: number;
  readonly inodesPerGroup: number;
}

/** What ext4 keeps back from users, so that it can always split an extent. */
export function reservedBlocks(blockCount: number): number {
  return Math.min(4096, Math.floor(blockCount / 50));
}

/** For a filesystem of about that size. Without `maxFiles`, every block can be a file of its own. */
export function planLayout(sizeBlocks: number, maxFiles: number | undefined): Layout {
  if (sizeBlocks < MIN_SIZE_BLOCKS) {
    throw invalid(`--fs ext4 needs a size of at least ${formatPages(MIN_SIZE_BLOCKS)}, not ${formatPages(sizeBlocks)}`);
  }
  let groupBlocks = MIN_GROUP_BLOCKS;
  const hasTooManyGroups = (): boolean =>
    sizeBlocks / groupBlocks > (groupBlocks < USUAL_GROUP_BLOCKS ? MOST_SMALL_GROUPS : MOST_GROUPS);
  while (groupBlocks < BITS_PER_BLOCK && hasTooManyGroups()) groupBlocks *= 2;
  const groups = Math.floor(sizeBlocks / groupBlocks);
  const files = maxFiles ?? Math.min(sizeBlocks, DEFAULT_MOST_FILES) - RESERVED_INODES;
  const inodesPerGroup = Math.ceil((files + RESERVED_INODES) / groups / INODES_PER_BLOCK) * INODES_PER_BLOCK;
  const mostPerGroup = Math.min(BITS_PER_BLOCK, (groupBlocks / 2) * INODES_PER_BLOCK);
  if (inodesPerGroup <= mostPerGroup) {
    const layout = { groupBlocks, inodesPerGroup };
    // A few more inodes give a last group that would be too small the blocks that it lacks.
    while (lastGroupOf(layout, sizeBlocks).dataBlocks < MIN_LAST_GROUP_BLOCKS && layout.inodesPerGroup < mostPerGroup)
      layout.inodesPerGroup += INODES_PER_BLOCK;
    return layout;
  }
  const most = mostPerGroup * groups - RESERVED_INODES;
  throw invalid(`an ext4 of ${formatPages(sizeBlocks)} takes at most ${most} files; raise --size or lower --max-files`);
}

export function groupCount({ groupBlocks }: Layout, blockCount: number): number {
  return Math.ceil(blockCount / groupBlocks);
}

function isPowerOf(base: number, value: number): boolean {
  return value === 1 || (value % base === 0 && isPowerOf(base, value / base));
}

function hasSuperblock(group: number): boolean {
  return group === 0 || isPowerOf(3, group) || isPowerOf(5, group) || isPowerOf(7, group);
}

/** Its two bitmaps, its inode table, and any copy of the superblock or of group descriptors. */
function metadataBlocksOf({ inodesPerGroup }: Layout, group: number): number {
  const hasDescriptors = [0, 1, DESCRIPTORS_PER_BLOCK - 1].includes(group % DESCRIPTORS_PER_BLOCK);
  return 2 + inodesPerGroup / INODES_PER_BLOCK + Number(hasSuperblock(group)) + Number(hasDescriptors);
}

function lastGroupOf(layout: Layout, sizeBlocks: number): { group: number; dataBlocks: number } {
  for (let group = 0, dataBlocks = sizeBlocks; ; group++) {
    const room = layout.groupBlocks - metadataBlocksOf(layout, group);
    if (dataBlocks <= room) return { group, dataBlocks };
    dataBlocks -= room;
  }
}

/** The blocks of an image for which `df` shows that size: up to 256K more, unless the layout was planned for it. */
export function imageBlocksFor(layout: Layout, sizeBlocks: number): number {
  const { group, dataBlocks } = lastGroupOf(layout, sizeBlocks);
  return group * layout.groupBlocks + metadataBlocksOf(layout, group) + Math.max(dataBlocks, MIN_LAST_GROUP_BLOCKS);
}

/** The blocks of the largest image that fits. */
export function imageBlocksWithin(layout: Layout, mostBlocks: number): number {
  const rest = mostBlocks % layout.groupBlocks;
  const metadata = metadataBlocksOf(layout, Math.floor(mostBlocks / layout.groupBlocks));
  return rest < metadata + MIN_LAST_GROUP_BLOCKS ? mostBlocks - rest : mostBlocks;
}
