import type { InodeNumber } from '../../../state/driver-port.js';

export type ByteRange = readonly [start: number, end: number];

/** A seek looks at every page of a range, so ranges are joined across gaps only to bound memory and the cost of `add`. */
const MAX_FILE_RANGES = 1 << 15;
const MAX_RANGES = 1 << 17;
/** A file may keep this many, however many the others have. */
const MIN_FILE_RANGES = 64;

/** A file's ranges, sorted, of which no two touch. */
interface Ranges {
  readonly starts: number[];
  readonly ends: number[];
}

/** The index of the first of the sorted numbers that is above `value`, or their count. */
function firstAbove(sorted: readonly number[], value: number): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] > value) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Closes the narrower half of the gaps. */
function halved({ starts, ends }: Ranges): Ranges {
  const gapAfter = (index: number): number => starts[index + 1] - ends[index];
  const kept = Array.from({ length: starts.length - 1 }, (_, index) => index)
    .sort((left, right) => gapAfter(left) - gapAfter(right))
    .slice(starts.length >> 1)
    .sort((left, right) => left - right);
  return {
    starts: [starts[0], ...kept.map((index) => starts[index + 1])],
    ends: [...kept.map((index) => ends[index]), ends[ends.length - 1]],
  };
}

/**
 * Where the kernel has read holes into its cache. It reads a page before it maps it, so only there can a hole hide a
 * store through a mapping. The ranges may cover too much, never too little.
 */
export class ReadHoles {
  private readonly files = new Map<InodeNumber, Ranges>();
  private total = 0;

  add(ino: InodeNumber, start: number, end: number): void {
    let ranges = this.files.get(ino) ?? { starts: [], ends: [] };
    const { starts, ends } = ranges;
    const others = this.total - starts.length;
    const first = firstAbove(ends, start - 1);
    const touched = firstAbove(starts, end) - first;
    starts.splice(first, touched, touched > 0 ? Math.min(start, starts[first]) : start);
    ends.splice(first, touched, touched > 0 ? Math.max(end, ends[first + touched - 1]) : end);
    const limit = Math.max(MIN_FILE_RANGES, Math.min(MAX_FILE_RANGES, MAX_RANGES - others));
    if (starts.length > limit) ranges = halved(ranges);
    this.total = others + ranges.starts.length;
    this.files.set(ino, ranges);
  }

  /** The first range that ends after the offset. */
  next(ino: InodeNumber, byteOffset: number): ByteRange | undefined {
    const { starts, ends } = this.files.get(ino) ?? { starts: [], ends: [] };
    const index = firstAbove(ends, byteOffset);
    return index < ends.length ? [starts[index], ends[index]] : undefined;
  }

  forget(ino: InodeNumber): void {
    this.total -= this.files.get(ino)?.starts.length ?? 0;
    this.files.delete(ino);
  }
}
