/**
 * A chained hash table over the records of a `RecordTable`, which resizes one bucket at a time (linear hashing).
 *
 *   buckets  [0] -> record -> record          A record is in bucket `hash mod 2*round`, or in
 *            [1]                              `hash mod round` if that bucket does not exist yet.
 *            [2] -> record                    `round` is the largest power of two <= bucketCount.
 *
 * An insert splits at most one bucket and a removal merges at most a few, so no call pauses.
 * Fields 0 and 1 of each record belong to the table.
 */
import { mustHold } from './errors.js';
import { NONE, RecordTable } from './record-table.js';

const NEXT = 0;
const HASH = 1;
export const FIRST_KEY_FIELD = 2;

const MIN_BUCKETS = 1024;
/** The table shrinks while it has more than this many buckets a record. */
const MAX_SLACK = 4;

/** Spreads the bits of a word, so that the low ones can pick a bucket. */
export function scramble(word: number): number {
  const first = Math.imul(word ^ (word >>> 16), 0x7feb352d);
  const second = Math.imul(first ^ (first >>> 15), 0x846ca68b);
  return second ^ (second >>> 16);
}

export class ChainedHash {
  size = 0;
  bucketCount = MIN_BUCKETS;
  private round = MIN_BUCKETS;
  private readonly heads = new RecordTable(1);

  constructor(private readonly records: RecordTable) {
    this.heads.extendTo(MIN_BUCKETS);
  }

  bucketOf(hash: number): number {
    const bucket = hash & (2 * this.round - 1);
    return bucket < this.bucketCount ? bucket : bucket - this.round;
  }

  firstIn(bucket: number): number {
    return this.heads.get(bucket, 0);
  }

  next(id: number): number {
    return this.records.get(id, NEXT);
  }

  hashOf(id: number): number {
    return this.records.get(id, HASH);
  }

  insert(id: number, hash: number): void {
    this.records.set(id, HASH, hash);
    this.link(id);
    if (++this.size > this.bucketCount) this.split();
  }

  remove(id: number): void {
    const bucket = this.bucketOf(this.hashOf(id));
    let before = this.firstIn(bucket);
    if (before === id) {
      this.heads.set(bucket, 0, this.next(id));
    } else {
      while (this.next(before) !== id) before = this.next(before);
      this.records.set(before, NEXT, this.next(id));
    }
    this.size--;
    while (this.bucketCount > MIN_BUCKETS && this.bucketCount > this.size * MAX_SLACK) this.merge();
  }

  /** Visits every record, bucket by bucket. The table must not change meanwhile. */
  forEach(visit: (id: number, bucket: number) => void): void {
    for (let bucket = 0; bucket < this.bucketCount; bucket++) {
      for (let id = this.firstIn(bucket); id !== NONE; id = this.next(id)) visit(id, bucket);
    }
  }

  verify(): void {
    let seen = 0;
    this.forEach((id, bucket) => {
      mustHold(++seen <= this.size, () => `a hash table of ${this.size} records chains more than that`);
      mustHold(this.bucketOf(this.hashOf(id)) === bucket, () => `record ${id} is in the wrong bucket, ${bucket}`);
    });
    mustHold(seen === this.size, () => `a hash table of ${this.size} records chains only ${seen}`);
  }

  private link(id: number): void {
    const bucket = this.bucketOf(this.hashOf(id));
    this.records.set(id, NEXT, this.firstIn(bucket));
    this.heads.set(bucket, 0, id);
  }

  private split(): void {
    const bucket = this.bucketCount - this.round;
    this.heads.extendTo(this.bucketCount);
    if (++this.bucketCount === 2 * this.round) this.round *= 2;
    this.relink(bucket);
  }

  private merge(): void {
    if (this.bucketCount-- === this.round) this.round /= 2;
    this.relink(this.bucketCount);
    this.heads.trimTo(2 * this.bucketCount);
  }

  private relink(bucket: number): void {
    let id = this.firstIn(bucket);
    this.heads.set(bucket, 0, NONE);
    while (id !== NONE) {
      const next = this.next(id);
      this.link(id);
      id = next;
    }
  }
}
