import { SwapfsError } from '../base/errors.js';
import { formatBytes } from '../base/size.js';

const STRING_OVERHEAD_BYTES = 32;

/** What a name, a path or a symlink's target takes of the budget. */
export function stringCost(text: string | undefined): number {
  return text === undefined ? 0 : text.length + STRING_OVERHEAD_BYTES;
}

/** Bounds what names, symlinks and extended attributes take on the heap, where the pool's limit does not reach. */
export class MetadataBudget {
  usedBytes = 0;

  constructor(public limitBytes: number) {}

  hasRoomFor(byteCount: number): boolean {
    return byteCount <= 0 || this.usedBytes + byteCount <= this.limitBytes;
  }

  require(byteCount: number): void {
    if (!this.hasRoomFor(byteCount)) {
      const limit = formatBytes(this.limitBytes);
      throw new SwapfsError('ENOSPC', `names, symlinks and extended attributes have reached their limit of ${limit}`);
    }
  }

  /** A negative count is a refund. */
  charge(byteCount: number): void {
    this.usedBytes += byteCount;
  }
}
