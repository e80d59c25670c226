/**
 * Fixed-width records of 32-bit integers, outside the JS heap.
 *
 * Records live in chunks, so growing never copies and never pauses. A record that is not in use is all zeros,
 * except that field 0 of a released one links the free list. `allocate` never hands out id 0, which means "none".
 */

export const NONE = 0;

const CHUNK_BITS = 12;
const CHUNK_MASK = (1 << CHUNK_BITS) - 1;
const TWO_TO_32 = 2 ** 32;

export class RecordTable {
  /** One past the highest id that `allocate` has handed out. */
  idLimit = 1;
  private firstFree = NONE;
  private readonly chunks: Int32Array[] = [];

  constructor(private readonly width: number) {}

  /** One past the highest record that is addressable. */
  get capacity(): number {
    return this.chunks.length * (CHUNK_MASK + 1);
  }

  get(id: number, field: number): number {
    return this.chunks[id >> CHUNK_BITS][(id & CHUNK_MASK) * this.width + field];
  }

  /** As `get`, but 0 for a record that is not addressable. */
  peek(id: number, field: number): number {
    return id < this.capacity ? this.get(id, field) : 0;
  }

  set(id: number, field: number, value: number): void {
    this.chunks[id >> CHUNK_BITS][(id & CHUNK_MASK) * this.width + field] = value;
  }

  /** For loops over the fields of one record: field `n` is at `offsetOf(id) + n` of this array. */
  chunkOf(id: number): Int32Array {
    return this.chunks[id >> CHUNK_BITS];
  }

  offsetOf(id: number): number {
    return (id & CHUNK_MASK) * this.width;
  }

  /** Adds to field 0 of the records in [firstId, endId). */
  addToEach(firstId: number, endId: number, amount: number): void {
    for (let id = firstId; id < endId; id = (id | CHUNK_MASK) + 1) {
      const [chunk, width] = [this.chunkOf(id), this.width];
      const end = Math.min(chunk.length, this.offsetOf(id) + (endId - id) * width);
      for (let at = this.offsetOf(id); at < end; at += width) chunk[at] += amount;
    }
  }

  /** Adds to a field and returns the sum. */
  add(id: number, field: number, amount: number): number {
    const sum = this.get(id, field) + amount;
    this.set(id, field, sum);
    return sum;
  }

  /** A safe integer of either sign, kept in `field` and the one after it. */
  getWide(id: number, field: number): number {
    const low = this.get(id, field) >>> 0;
    const high = this.get(id, field + 1);
    return high === 0 ? low : high * TWO_TO_32 + low;
  }

  setWide(id: number, field: number, value: number): void {
    this.set(id, field, value | 0);
    this.set(id, field + 1, Math.floor(value / TWO_TO_32));
  }

  fill(id: number, firstField: number, value: number): void {
    this.chunkOf(id).fill(value, this.offsetOf(id) + firstField, this.offsetOf(id) + this.width);
  }

  /** Makes records up to `id` addressable, for owners that choose ids themselves. */
  extendTo(id: number): void {
    while (id >> CHUNK_BITS >= this.chunks.length) this.chunks.push(new Int32Array(this.width << CHUNK_BITS));
  }

  /** Gives back the memory of records above `id`, for owners that choose ids themselves. */
  trimTo(id: number): void {
    this.chunks.length = Math.min(this.chunks.length, (id >> CHUNK_BITS) + 1);
  }

  /** Returns a record of zeros. */
  allocate(): number {
    const id = this.firstFree;
    if (id === NONE) {
      this.extendTo(this.idLimit);
      return this.idLimit++;
    }
    this.firstFree = this.get(id, 0);
    this.set(id, 0, 0);
    return id;
  }

  release(id: number): void {
    this.fill(id, 0, 0);
    this.set(id, 0, this.firstFree);
    this.firstFree = id;
  }
}
