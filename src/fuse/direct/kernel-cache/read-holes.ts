import type { InodeNumber } from '../../../volume/driver-port.js';

export type ByteRange = readonly [start: number, end: number];

const MAX_RANGES = 64;

/** The ranges, sorted, with those that touch joined. */
export function joined(ranges: readonly ByteRange[]): ByteRange[] {
  const result: [number, number][] = [];
  for (const [start, end] of ranges.toSorted((left, right) => left[0] - right[0])) {
    const last = result.at(-1);
    if (last && start <= last[1]) last[1] = Math.max(last[1], end);
    else if (start < end) result.push([start, end]);
  }
  return result;
}

/**
 * Where the kernel has read holes into its cache. It reads a page before it maps it, so only there can a hole hide a
 * store through a mapping. The ranges may cover too much, never too little.
 */
export class ReadHoles {
  private readonly files = new Map<InodeNumber, ByteRange[]>();

  add(ino: InodeNumber, start: number, end: number): void {
    const ranges = joined([...this.of(ino), [start, end]]);
    if (ranges.length > MAX_RANGES) {
      const gaps = ranges.slice(1).map(([next], index) => next - ranges[index][1]);
      const closest = gaps.indexOf(Math.min(...gaps));
      ranges.splice(closest, 2, [ranges[closest][0], ranges[closest + 1][1]]);
    }
    this.files.set(ino, ranges);
  }

  of(ino: InodeNumber): readonly ByteRange[] {
    return this.files.get(ino) ?? [];
  }

  forget(ino: InodeNumber): void {
    this.files.delete(ino);
  }
}
