import { PAGE_SIZE } from '../base/units.js';
import { addon } from '../host/addon.js';

const SEGMENT_BYTES = 16 << 20;

/**
 * The bytes of the pool's frames, addressed from 0. The system backs them page by page as they are first written.
 *
 * Segments are resizable array buffers because shrinking one unmaps its tail at once, with no wait for the collector.
 * No `Buffer` may view them: Node 20 makes a new hidden class for each that does, which slows every `Buffer` call.
 */
export class FrameMemory {
  private readonly segments: ArrayBuffer[] = [];
  /** No byte from here on has been written. */
  private touchedEnd = 0;

  write(byteOffset: number, source: Buffer, sourceOffset: number, byteCount: number): void {
    this.touchedEnd = Math.max(this.touchedEnd, byteOffset + byteCount);
    for (let done = 0; done < byteCount; ) {
      const part = this.view(byteOffset + done, byteCount - done);
      const count = Math.min(byteCount - done, SEGMENT_BYTES - ((byteOffset + done) % SEGMENT_BYTES));
      part.set(count === source.length ? source : source.subarray(sourceOffset + done, sourceOffset + done + count));
      done += count;
    }
  }

  read(byteOffset: number, target: Buffer, targetOffset: number, byteCount: number): void {
    for (let done = 0; done < byteCount; done += SEGMENT_BYTES - ((byteOffset + done) % SEGMENT_BYTES)) {
      target.set(this.view(byteOffset + done, byteCount - done), targetOffset + done);
    }
  }

  /** Gives the memory of a range back to the system, if the addon is there. */
  release(byteOffset: number, byteCount: number): void {
    const end = Math.min(byteOffset + byteCount, this.touchedEnd);
    for (let at = byteOffset; at < end; at += SEGMENT_BYTES - (at % SEGMENT_BYTES)) {
      addon?.releaseMemory(this.view(at, end - at));
    }
  }

  /**
   * Gives memory past the first `frameCount` frames back to the system, one segment a call, since V8 clears it first.
   * Returns false when there is none left.
   */
  trimTowards(frameCount: number): boolean {
    if (this.touchedEnd <= frameCount * PAGE_SIZE) return false;
    const index = this.segments.length - 1;
    const keptBytes = Math.max(0, frameCount * PAGE_SIZE - index * SEGMENT_BYTES);
    this.segments[index].resize(keptBytes);
    if (keptBytes === 0) this.segments.pop();
    else this.segments[index].resize(SEGMENT_BYTES);
    this.touchedEnd = index * SEGMENT_BYTES + keptBytes;
    return true;
  }

  /** As much of the range as lies in its first segment. */
  private view(byteOffset: number, byteCount: number): Uint8Array {
    const index = Math.floor(byteOffset / SEGMENT_BYTES);
    while (index >= this.segments.length) {
      const segment = new ArrayBuffer(SEGMENT_BYTES, { maxByteLength: SEGMENT_BYTES });
      addon?.preferHugePages(new Uint8Array(segment));
      this.segments.push(segment);
    }
    const start = byteOffset - index * SEGMENT_BYTES;
    return new Uint8Array(this.segments[index], start, Math.min(byteCount, SEGMENT_BYTES - start));
  }
}
