import { getHeapStatistics } from 'node:v8';
import { invalid } from '../base/errors.js';

/** V8's maps take no more than 2^24 entries. */
export const MOST_FILES = 16_000_000;
const DEFAULT_MAX_FILES = 4 << 20;
/** Twice what a file can take on the heap, which leaves room for metadata and for the collector. */
const HEAP_BYTES_PER_FILE = 960;
const METADATA_BYTES_PER_FILE = 64;
const MIN_METADATA_BYTES = 256 << 20;

export function mostFittingFiles(): number {
  return Math.min(MOST_FILES, Math.floor(getHeapStatistics().heap_size_limit / HEAP_BYTES_PER_FILE));
}

/**
 * The limits are derived from this process's heap size, so that no workload can exhaust the daemon's, which is as
 * large.
 */
export function planLimits(wantedFiles: number | undefined): { maxFiles: number; maxMetadataBytes: number } {
  const heapBytes = getHeapStatistics().heap_size_limit;
  const fitting = mostFittingFiles();
  const maxFiles = wantedFiles ?? Math.min(DEFAULT_MAX_FILES, fitting);
  if (!Number.isInteger(maxFiles) || maxFiles < 1 || maxFiles > MOST_FILES) {
    throw invalid(`the number of files must be a whole number from 1 to ${MOST_FILES}`);
  }
  if (maxFiles > fitting) {
    const neededMib = Math.ceil((maxFiles * HEAP_BYTES_PER_FILE) / 2 ** 20);
    throw invalid(
      `Node's heap holds ${fitting} files; for ${maxFiles}, set NODE_OPTIONS=--max-old-space-size=${neededMib}`,
    );
  }
  const floor = Math.min(MIN_METADATA_BYTES, Math.floor(heapBytes / 8));
  return { maxFiles, maxMetadataBytes: Math.max(floor, maxFiles * METADATA_BYTES_PER_FILE) };
}
