const PAGE = 4096;

const failure = (code) => Object.assign(new Error(code), { code });

/** A swap file in memory that records its calls and fails on request. */
export class MemoryStorage {
  type = 'file';
  calls = [];
  /** Slots that give EIO until they are written. */
  badSlots = new Set();
  /** Every call gives EIO, and a write garbles what it was aimed at. */
  broken = false;
  /** Slots that were never written cannot be, as on a sparse file whose disk is full. */
  diskFull = false;
  /** Then no slot can be written on a full disk, as on btrfs. */
  copiesOnWrite = false;
  isCold = () => false;
  tampered = undefined;
  isInRam = false;
  canPunch = true;
  canPreallocate = true;
  refusesPreallocation = false;
  pages = new Map();
  /** Slots that were preallocated, and not punched since. */
  blocks = new Set();

  constructor(path, slotCount) {
    Object.assign(this, { path, slotCount });
  }

  slotsOf(kind, bytes, byteOffset) {
    const [first, count] = [byteOffset / PAGE, bytes.length / PAGE];
    if (!Number.isInteger(first) || !Number.isInteger(count) || first < 0 || first + count > this.slotCount) {
      this.misuse = `${kind} of ${bytes.length} bytes at ${byteOffset} in ${this.path}`;
      throw new RangeError(this.misuse);
    }
    this.calls?.push([kind, first, count]);
    return Array.from({ length: count }, (_, index) => [first + index, index * PAGE]);
  }

  read(target, byteOffset) {
    for (const [slot, at] of this.slotsOf('read', target, byteOffset)) {
      if (this.broken || this.badSlots.has(slot)) throw failure('EIO');
      target.set(this.pages.get(slot) ?? Buffer.alloc(PAGE), at);
    }
  }

  readCached(target, byteOffset) {
    if (this.isCold()) return false;
    this.read(target, byteOffset);
    return true;
  }

  async warm() {}

  startWarming() {
    return () => !this.isCold();
  }

  write(source, byteOffset) {
    for (const [slot, at] of this.slotsOf('write', source, byteOffset)) {
      if (this.broken) {
        this.pages.get(slot)?.fill(0xbd, 0, 512);
        throw failure('EIO');
      }
      if (this.diskFull && (this.copiesOnWrite || !(this.pages.has(slot) || this.blocks.has(slot))))
        throw failure('ENOSPC');
      if (!this.pages.has(slot)) this.pages.set(slot, Buffer.alloc(PAGE));
      source.copy(this.pages.get(slot), 0, at, at + PAGE);
      this.badSlots.delete(slot);
    }
  }

  diskBytes() {
    return this.pages.size * PAGE;
  }

  /** The holes appear as late as they can: when the caller waits for them. */
  punch(ranges) {
    const finish = () => {
      for (const { byteOffset, byteCount } of ranges.splice(0)) {
        for (const [slot] of this.slotsOf('punch', { length: byteCount }, byteOffset)) {
          this.pages.delete(slot);
          this.blocks.delete(slot);
        }
      }
    };
    return { done: Promise.resolve(), finish };
  }

  readAhead(ranges) {
    for (const { byteOffset, byteCount } of ranges) this.slotsOf('readAhead', { length: byteCount }, byteOffset);
  }

  async writeBack() {}

  async checkWrites() {}

  watchWrites(listener) {
    this.listener = listener;
  }

  diskRoom() {}

  preallocate({ byteOffset, byteCount }) {
    if (this.refusesPreallocation) return false;
    for (let slot = byteOffset / PAGE; slot < (byteOffset + byteCount) / PAGE; slot++) this.blocks.add(slot);
    return true;
  }

  grow(slotCount) {
    this.slotCount = slotCount;
  }

  tampering() {
    return this.tampered;
  }

  async release() {}
}
