/**
 * Every name in the filesystem: one hash table from (directory, name) to entry, and a listing for each directory.
 *
 *   listing   [ entry | free | entry | entry | free ... ]
 *
 * An entry keeps its position for life, and a scan resumes from a position. So a scan never skips or repeats an entry
 * that was there all along, whatever else is added or removed.
 *
 * A scan also leaves out what was added after it began, or one that creates a file for each entry would never end.
 * For that a directory counts epochs: the first entry added after a scan has begun starts a new one. An entry records
 * the epoch that it was added in, and a scan shows those up to its own.
 *
 * The entries of one inode form a list too. An entry takes 32 bytes here, and its name and position on the heap.
 */
import { ChainedHash, FIRST_KEY_FIELD, scramble } from '../base/chained-hash.js';
import { mustHold } from '../base/errors.js';
import type { Name } from '../base/escape.js';
import { NONE, RecordTable } from '../base/record-table.js';
import { Field, Flag, type InodeNumber, type InodeTable } from './inode-table.js';
import type { MetadataBudget } from './metadata-budget.js';
import { MAX_EPOCH } from './scan-cursor.js';

const PARENT = FIRST_KEY_FIELD;
const INODE = FIRST_KEY_FIELD + 1;
const POSITION = FIRST_KEY_FIELD + 2;
const PREVIOUS_LINK = FIRST_KEY_FIELD + 3;
const NEXT_LINK = FIRST_KEY_FIELD + 4;
const EPOCH = FIRST_KEY_FIELD + 5;

const NO_POSITION = -1;
/** A free position stays on the heap until it is used again or its directory is empty, so it is charged for. */
const FREE_POSITION_BYTES = 12;

class Listing {
  count = 0;
  /** No entry lies below this position. It keeps "list the first, delete it, repeat" linear. */
  lowest = 0;
  firstFree = NO_POSITION;
  /** An entry, or for a free position the complement of (the next free position + 1), which is negative. */
  readonly positions: number[] = [];
}

function hashName(parent: InodeNumber, name: Name): number {
  let hash = scramble(parent);
  for (let index = 0; index < name.length; index++) hash = Math.imul(hash ^ name.charCodeAt(index), 0x01000193);
  return scramble(hash);
}

export class DirectoryEntries {
  private readonly records = new RecordTable(EPOCH + 1);
  private readonly chains = new ChainedHash(this.records);
  private readonly names: Name[] = [''];
  /** Only for directories that are not empty. */
  private readonly listings = new Map<InodeNumber, Listing>();
  private readonly unlisted = new Set<number>();

  constructor(
    private readonly inodes: InodeTable,
    private readonly budget: MetadataBudget,
  ) {}

  find(parent: InodeNumber, name: Name): number {
    const hash = hashName(parent, name);
    let entry = this.chains.firstIn(this.chains.bucketOf(hash));
    for (; entry !== NONE; entry = this.chains.next(entry)) {
      if (this.chains.hashOf(entry) === hash && this.parentOf(entry) === parent && this.names[entry] === name) break;
    }
    return entry;
  }

  parentOf(entry: number): InodeNumber {
    return this.records.get(entry, PARENT);
  }

  inodeOf(entry: number): InodeNumber {
    return this.records.get(entry, INODE);
  }

  nameOf(entry: number): Name {
    return this.names[entry];
  }

  isListed(entry: number): boolean {
    return !this.unlisted.has(entry);
  }

  /** Counts the listed entries. */
  countIn(directory: InodeNumber): number {
    return this.listings.get(directory)?.count ?? 0;
  }

  /** An entry that is not listed is found only by its name, and is never removed. */
  add(parent: InodeNumber, name: Name, ino: InodeNumber, isListed: boolean): void {
    const entry = this.records.allocate();
    this.names[entry] = name;
    this.records.set(entry, PARENT, parent);
    this.chains.insert(entry, hashName(parent, name));
    this.attach(entry, ino);
    if (!isListed) {
      this.unlisted.add(entry);
      return;
    }

    this.records.set(entry, EPOCH, this.epochForNewEntry(parent));
    let listing = this.listings.get(parent);
    if (!listing) {
      listing = new Listing();
      this.listings.set(parent, listing);
    }
    let position = listing.firstFree;
    if (position === NO_POSITION) position = listing.positions.length;
    else {
      listing.firstFree = ~listing.positions[position] - 1;
      this.budget.charge(-FREE_POSITION_BYTES);
    }
    listing.positions[position] = entry;
    listing.lowest = Math.min(listing.lowest, position);
    listing.count++;
    this.records.set(entry, POSITION, position);
  }

  remove(entry: number): void {
    const parent = this.parentOf(entry);
    const listing = this.listings.get(parent) as Listing;
    const position = this.records.get(entry, POSITION);
    listing.positions[position] = ~(listing.firstFree + 1);
    listing.firstFree = position;
    this.budget.charge(FREE_POSITION_BYTES);
    if (--listing.count === 0) {
      this.listings.delete(parent);
      this.budget.charge(-FREE_POSITION_BYTES * listing.positions.length);
    }
    this.detach(entry);
    this.chains.remove(entry);
    this.records.release(entry);
    this.names[entry] = '';
  }

  /** Makes an entry name another inode, in the same position. */
  retarget(entry: number, ino: InodeNumber): void {
    this.detach(entry);
    this.attach(entry, ino);
  }

  /** Returns the epoch of a scan that begins now. It is at least 1. */
  beginScan(directory: InodeNumber): number {
    this.inodes.setFlag(directory, Flag.scanned, true);
    return this.currentEpoch(directory);
  }

  /** Visits the entries that a scan of that epoch shows, from position `from` on, until `visit` returns false. */
  list(directory: InodeNumber, epoch: number, from: number, visit: (entry: number, position: number) => boolean): void {
    const listing = this.listings.get(directory);
    if (!listing) return;
    const { positions } = listing;
    // A later epoch than the directory's is from before the counter wrapped.
    const newest = epoch > this.currentEpoch(directory) ? 1 : epoch;
    while (positions[listing.lowest] < 0) listing.lowest++;
    for (let position = Math.max(from, listing.lowest); position < positions.length; position++) {
      const entry = positions[position];
      if (entry > 0 && this.records.get(entry, EPOCH) <= newest && !visit(entry, position)) return;
    }
  }

  /** What the free positions should cost in the metadata budget. */
  get slackBytes(): number {
    let free = 0;
    for (const { positions, count } of this.listings.values()) free += positions.length - count;
    return free * FREE_POSITION_BYTES;
  }

  /** Checks the tables against each other and visits every entry. */
  verify(visit: (entry: number) => void): void {
    this.chains.verify();
    let listed = 0;
    for (const [directory, { count }] of this.listings) {
      const before = listed;
      this.list(directory, this.currentEpoch(directory), 0, (entry) => {
        mustHold(this.find(directory, this.names[entry]) === entry, () => `entry ${entry} is not found by its name`);
        visit(entry);
        listed++;
        return true;
      });
      mustHold(listed - before === count, () => `directory ${directory} miscounts its entries`);
    }
    for (const entry of this.unlisted) visit(entry);
    const lost = this.chains.size - listed - this.unlisted.size;
    mustHold(lost === 0, () => `${lost} entries are in no directory`);
  }

  private currentEpoch(directory: InodeNumber): number {
    return this.inodes.get(directory, Field.pastEpochs) + 1;
  }

  private epochForNewEntry(directory: InodeNumber): number {
    if (!this.inodes.hasFlag(directory, Flag.scanned)) return this.currentEpoch(directory);
    this.inodes.setFlag(directory, Flag.scanned, false);
    if (this.currentEpoch(directory) === MAX_EPOCH) {
      for (const entry of this.listings.get(directory)?.positions ?? [])
        if (entry > 0) this.records.set(entry, EPOCH, 1);
      this.inodes.set(directory, Field.pastEpochs, 0);
    }
    return this.inodes.add(directory, Field.pastEpochs, 1) + 1;
  }

  private attach(entry: number, ino: InodeNumber): void {
    const next = this.inodes.get(ino, Field.firstEntry);
    this.records.set(entry, INODE, ino);
    this.records.set(entry, PREVIOUS_LINK, NONE);
    this.records.set(entry, NEXT_LINK, next);
    if (next !== NONE) this.records.set(next, PREVIOUS_LINK, entry);
    this.inodes.set(ino, Field.firstEntry, entry);
  }

  private detach(entry: number): void {
    const previous = this.records.get(entry, PREVIOUS_LINK);
    const next = this.records.get(entry, NEXT_LINK);
    if (previous === NONE) this.inodes.set(this.inodeOf(entry), Field.firstEntry, next);
    else this.records.set(previous, NEXT_LINK, next);
    if (next !== NONE) this.records.set(next, PREVIOUS_LINK, previous);
  }
}
