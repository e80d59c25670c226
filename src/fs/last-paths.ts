import type { Name } from '../base/escape.js';
import type { InodeNumber } from './inode-table.js';
import { type MetadataBudget, stringCost } from './metadata-budget.js';

const MAX_PATH_BYTES = 4096;

/** The paths that deleted files had, for as long as they are open, so that reports can name the files that still use space. */
export class LastPaths {
  usedBytes = 0;
  private readonly paths = new Map<InodeNumber, Name>();

  constructor(private readonly budget: MetadataBudget) {}

  get(ino: InodeNumber): Name | undefined {
    return this.paths.get(ino);
  }

  /** A delete must not fail, so a path is dropped if the budget has no room. A very long one loses its middle. */
  remember(ino: InodeNumber, path: Name): void {
    const half = MAX_PATH_BYTES / 2;
    // Copied, since a slice would keep the whole string alive.
    const kept =
      path.length <= MAX_PATH_BYTES
        ? path
        : Buffer.from(`${path.slice(0, half)}...${path.slice(-half)}`, 'latin1').toString('latin1');
    if (!this.budget.hasRoomFor(stringCost(kept))) return;
    this.paths.set(ino, kept);
    this.charge(stringCost(kept));
  }

  forget(ino: InodeNumber): void {
    this.charge(-stringCost(this.paths.get(ino)));
    this.paths.delete(ino);
  }

  private charge(byteCount: number): void {
    this.usedBytes += byteCount;
    this.budget.charge(byteCount);
  }
}
