import { PAGE_SIZE } from '../swap/units.js';

const SEGMENT_BYTES = 64 << 20;

/**
 * The bytes of the pool's frames, addressed from 0. The system backs them page by page as they are first written.
 * Segments are resizable array buffers because shrinking one unmaps its tail at once, with no wait for the collector.
 */
export class FrameMemory {
  private readonly segments: Buffer[] = [];

  write(byteOffset: number, source: Buffer, sourceOffset: number, byteCount: number): void {
    for (let done = 0; done < byteCount; ) {
      const at = (byteOffset + done) % SEGMENT_BYTES;
      done += source.copy(this.segmentAt(byteOffset + done), at, sourceOffset + done, sourceOffset + byteCount);
    }
  }

  read(byteOffset: number, target: Buffer, targetOffset: number, byteCount: number): void {
    for (let done = 0; done < byteCount; ) {
      const at = (byteOffset + done) % SEGMENT_BYTES;
      done += this.segmentAt(byteOffset + done).copy(target, targetOffset + done, at, at + byteCount - done);
    }
  }

  /** Gives the memory of all but the first `frameCount` frames back to the system. */
  trimTo(frameCount: number): void {
    for (let index = this.segments.length - 1; index >= 0; index--) {
      const keptBytes = Math.max(0, frameCount * PAGE_SIZE - index * SEGMENT_BYTES);
      if (keptBytes >= SEGMENT_BYTES) break;
      const memory = this.segments[index].buffer as ArrayBuffer;
      memory.resize(keptBytes);
      if (keptBytes === 0) this.segments.pop();
      else memory.resize(SEGMENT_BYTES);
    }
  }

  private segmentAt(byteOffset: number): Buffer {
    const index = Math.floor(byteOffset / SEGMENT_BYTES);
    while (index >= this.segments.length) {
      const memory = new ArrayBuffer(SEGMENT_BYTES, { maxByteLength: SEGMENT_BYTES });
      this.segments.push(Buffer.from(memory, 0, SEGMENT_BYTES));
    }
    return this.segments[index];
  }
}
