import type { Usage } from '../fs/filesystem.js';
import type { InodeNumber } from '../fs/inode-table.js';

export interface UpperUsage extends Omit<Usage, 'maxNameBytes'> {
  readonly peakUsedPages: number;
}

/** The kernel filesystem that lies on one cache of a mount, with `--fs ext4`. */
export interface UpperFileSystem {
  /** The file whose cache holds the disk image. */
  readonly image: InodeNumber;
  /** Where commands find the root of the FUSE mount, which is in no mount table. */
  readonly controlRoot: string;
  /** The last result of `statfs`. */
  readonly usage: UpperUsage;
  /** Calls `statfs` again, unless the filesystem is too busy to answer. Never rejects. */
  refresh(): Promise<void>;
  /** The pages that the image needs for `df` to show that size. Throws if the size cannot be changed to it. */
  imagePagesFor(sizePages: number): number;
  /** Grows the image and the filesystem, as far as the mount's capacity allows. */
  grow(imagePages: number): Promise<void>;
}
