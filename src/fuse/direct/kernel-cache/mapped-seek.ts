import { PAGE_SIZE, pageOf } from '../../../base/units.js';
import type { DriverFiles, InodeNumber } from '../../../state/driver-port.js';
import type { ByteRange, ReadHoles } from './read-holes.js';
import type { Retrievals } from './retrievals.js';
import type { WriteBacks } from './write-backs.js';

const COPY_BYTES = 256 << 10;
/** Each page that is not cached costs a round trip. After this many, a page in doubt counts as data, which is safe. */
const MAX_MISSES = 4096;
const ZEROS = Buffer.alloc(PAGE_SIZE);

export interface SeekContext {
  readonly files: DriverFiles;
  readonly readHoles: ReadHoles;
  readonly retrievals: Retrievals;
  /** Only with the write-back cache. */
  readonly writeBacks: WriteBacks | undefined;
  readonly pageBytes: number;
}

const nextPage = (byteOffset: number): number => (pageOf(byteOffset) + 1) * PAGE_SIZE;

/**
 * One `SEEK_DATA` or `SEEK_HOLE` in a file that may be mapped for writing. The kernel does not write back before it
 * asks, and mapped pages must not be invalidated. So its copy of each hole that it has read is looked at, and a page
 * that is not all zeros is data.
 */
export class MappedSeek {
  private copy: Buffer = Buffer.alloc(0);
  private copyStart = 0;
  private misses = 0;
  private flushedEnd = 0;

  constructor(
    private readonly context: SeekContext,
    private readonly ino: InodeNumber,
  ) {}

  async data(byteOffset: number): Promise<number | undefined> {
    const { files } = this.context;
    for (let at = byteOffset; at < this.endOfHole(byteOffset); ) {
      const part = await this.nextDoubtful(at);
      if (!part) break;
      for (at = part[0]; at < part[1]; at = nextPage(at)) {
        if (await this.isCachedData(at)) return Math.min(at, files.seekData(this.ino, byteOffset) ?? at);
      }
    }
    return files.seekData(this.ino, byteOffset);
  }

  async hole(byteOffset: number): Promise<number | undefined> {
    const { files } = this.context;
    const size = files.sizeOf(this.ino);
    if (byteOffset >= size) return undefined;
    for (let at = byteOffset; ; at = nextPage(at)) {
      at = files.seekHole(this.ino, at) ?? size;
      if (at >= size) return size;
      const part = await this.nextDoubtful(at);
      const isData = part?.[0] === at && (await this.isCachedData(at));
      // The page may have been written back meanwhile.
      if (!isData && files.seekHole(this.ino, at) === at) return at;
    }
  }

  private endOfHole(byteOffset: number): number {
    const { files } = this.context;
    return files.seekData(this.ino, byteOffset) ?? files.sizeOf(this.ino);
  }

  /** The first part of the hole at `start` that may be mapped. Buffered writes to the hole before it are fetched. */
  private async nextDoubtful(start: number): Promise<ByteRange | undefined> {
    const { readHoles, writeBacks, pageBytes } = this.context;
    const end = this.endOfHole(start);
    // A page of the kernel's can be larger than ours, and hold both data and a hole.
    const edges = (pageBytes > PAGE_SIZE ? [start, end] : []).map(
      (edge): ByteRange => [Math.floor(edge / pageBytes) * pageBytes, Math.ceil(edge / pageBytes) * pageBytes],
    );
    const part = [readHoles.next(this.ino, start) ?? [end, end], ...edges]
      .map(([from, to]): ByteRange => [Math.max(from, start), Math.min(to, end)])
      .filter(([from, to]) => from < to)
      .sort((left, right) => left[0] - right[0])
      .at(0);
    const [from, to] = part ?? [end, end];
    const unflushed = Math.max(start, this.flushedEnd);
    if (unflushed < from) await writeBacks?.flush(this.ino, unflushed, from - unflushed);
    this.flushedEnd = Math.max(this.flushedEnd, to);
    return part;
  }

  private async isCachedData(byteOffset: number): Promise<boolean> {
    const start = pageOf(byteOffset) * PAGE_SIZE;
    if (start < this.copyStart || start >= this.copyStart + this.copy.length) {
      if (this.misses >= MAX_MISSES) return true;
      this.copy = await this.context.retrievals.retrieve(this.ino, start, COPY_BYTES);
      this.copyStart = start;
      if (this.copy.length === 0) this.misses++;
    }
    const page = this.copy.subarray(start - this.copyStart, start - this.copyStart + PAGE_SIZE);
    return !page.equals(ZEROS.subarray(0, page.length));
  }
}
