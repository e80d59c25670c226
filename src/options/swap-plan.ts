/** Checks the options that the swap system takes, with or without a mount, and fills in their defaults. */
import { invalid } from '../base/errors.js';
import { formatBytes, formatPages } from '../base/size.js';
import { PAGE_SIZE, pageOf } from '../base/units.js';
import { parsePagesOrShare, usableMemoryBytes } from '../host/usable-memory.js';
import { parseAbsoluteSwapSpec, type SwapSpec } from '../storage/swap-spec.js';
import { MAX_SWAP_FILES } from '../swap/address-space.js';
import { requireValidPoolSize } from '../vm/resize-pool.js';

const DEFAULT_POOL_BYTES = 256 << 20;

/** The default pool takes at most `defaultShare` of the usable memory. */
export function planPoolPages(
  memory: string | number | undefined,
  notify: (message: string) => void,
  defaultShare: number = 1 / 4,
): number {
  const usableBytes = usableMemoryBytes();
  const poolPages =
    memory === undefined ? pageOf(Math.min(DEFAULT_POOL_BYTES, usableBytes * defaultShare)) : parsePagesOrShare(memory);
  requireValidPoolSize(poolPages);
  if (poolPages === 0 && Number(memory) > 0)
    notify(`${memory} bytes are less than a page, so there is no pool; sizes take K, M or G`);
  if (poolPages * PAGE_SIZE > usableBytes) {
    notify(
      `the pool (${formatPages(poolPages)}) is larger than the memory this process may use (${formatBytes(usableBytes)})`,
    );
  }
  return poolPages;
}

export function planSwapFiles(specs: readonly string[]): SwapSpec[] {
  if (specs.length > MAX_SWAP_FILES)
    throw invalid(`a mount takes at most ${MAX_SWAP_FILES} swap files; use fewer, larger ones`);
  return specs.map(parseAbsoluteSwapSpec);
}
