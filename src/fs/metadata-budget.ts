import { SwapfsError } from '../base/errors.js';
import { formatBytes } from '../base/size.js';

/** What a name or symlink costs beside its own bytes. */
export const STRING_OVERHEAD_BYTES = 32;

/** Bounds what names, symlinks and extended attributes take on the heap, where the pool's limit does not reach. */
export class MetadataBudget {
  usedBytes = 0;

  constructor(readonly limitBytes: number) {}

  require(byteCount: number): void {
    if (byteCount > 0 && this.usedBytes + byteCount > this.limitBytes) {
      const limit = formatBytes(this.limitBytes);
      throw new SwapfsError('ENOSPC', `names, symlinks and extended attributes have reached their limit of ${limit}`);
    }
  }

  /** A negative count is a refund. */
  charge(byteCount: number): void {
    this.usedBytes += byteCount;
  }
}
