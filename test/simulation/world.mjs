// One simulated mount beside its model. Everything about it follows from its seed.
import assert from 'node:assert/strict';
import { COLD_READ, SwapfsError } from '../../dist/base/errors.js';
import { FileSystem } from '../../dist/fs/filesystem.js';
import { verifyFileSystem } from '../../dist/fs/verify.js';
import { addon } from '../../dist/host/addon.js';
import { loadCompression } from '../../dist/storage/compression.js';
import { PageChecksum } from '../../dist/storage/page-checksum.js';
import { PageCipher } from '../../dist/storage/page-cipher.js';
import { VirtualMemory } from '../../dist/vm/virtual-memory.js';
import { MemoryStorage } from '../support/memory-storage.mjs';
import { Random } from '../support/random.mjs';
import { ModelDirectory } from './model.mjs';

export const POOL_SIZES = [0, 1, 2, 5, 16, 40, 100];

/** Worlds run one after another, and hand these on. */
const BUFFERS = [];

export class World {
  files = new Set();
  root = new ModelDirectory(1);
  jobs = [];
  time = 0;
  storageCount = 0;

  constructor(seed, tally) {
    const random = new Random(seed);
    const now = () => this.time;
    Object.assign(this, { random, tally, overcommit: random.oneIn(2), hasFaults: random.oneIn(2) });
    this.vm = new VirtualMemory({
      poolPages: random.pick(POOL_SIZES),
      overcommit: this.overcommit,
      pageOut: random.pick(['close', 'pressure']),
      stepPages: 8,
      holdsImage: random.oneIn(4),
      compression: this.compression(),
      memoryBytes: random.pick([0, 1 << 20]),
      codec: random.oneIn(4) ? new PageCipher(addon) : new PageChecksum(addon),
      now,
      log() {},
    });
    this.fs = new FileSystem(this.vm, {
      root: { mode: 0o755, uid: 0, gid: 0 },
      maxFiles: 1000,
      maxMetadataBytes: 1e6,
      now,
    });
    for (let count = random.below(4); count > 0; count--) this.swapon();
  }

  /** The real libraries and threads, but the seed decides when a thread seems to have finished. */
  compression() {
    const real = loadCompression(this.random.pick(['off', 'lz4', 'lz4', 'zstd', 'auto']), assert.fail);
    let taken = 0;
    const createBuffer = () => {
      BUFFERS[taken] ??= real.createBuffer();
      const buffer = BUFFERS[taken++];
      buffer.cancel();
      return Object.assign(buffer, { isDone: () => this.random.oneIn(3) });
    };
    return { ...real, createBuffer };
  }

  /** Marks every page that is stored in a slot for which `isHarmed` holds. */
  suspect(isHarmed) {
    const { swapPager } = this.vm;
    swapPager.hash.forEachLocation((location, cacheId, page) => {
      const { firstSlot, slotCount = 0 } = swapPager.slotsOf(location, 1) ?? {};
      const slots = Array.from({ length: slotCount }, (_, index) => firstSlot + index);
      // A swapoff may hand the page the copy of its slot.
      if (location >= 0) slots.push(swapPager.slots.forwardOf(location));
      if (slots.some((slot) => slot >= 0 && isHarmed(slot))) this.fileOf(cacheId)?.suspect.add(page);
    });
  }

  fileOf(cacheId) {
    return [...this.files].find((file) => file.ino === cacheId);
  }

  count(event) {
    this.tally[event] = (this.tally[event] ?? 0) + 1;
  }

  swapon() {
    const storage = new MemoryStorage(`swap${this.storageCount++}`, this.random.pick([1, 3, 20, 33, 64, 150, 600]));
    storage.calls = undefined;
    storage.copiesOnWrite = this.random.oneIn(4);
    storage.isCold = () => this.random.oneIn(4);
    this.vm.space.add(storage, this.random.below(2));
  }

  get reserved() {
    return [...this.files].reduce((sum, file) => sum + file.reserved(this.overcommit), 0);
  }

  get available() {
    // A failed file's capacity shrinks with each slot that is freed in it, so what is pending must be freed first.
    if (this.vm.space.files.some((file) => file.failure)) while (this.vm.cleaner.dying.step());
    const slots = (file) => (file.draining ? 0 : file.failure ? file.usedSlots : file.storage.slotCount);
    const capacity = this.vm.space.files.reduce((sum, file) => sum + slots(file), this.vm.pool.limitPages);
    return Math.max(0, capacity - this.reserved);
  }

  /** Whether a fault may keep a page from finding a location. */
  get isImpaired() {
    const { space, reservations } = this.vm;
    // A failed file leaves the mount overbooked, even once it has been removed.
    if (reservations.reservedPages > reservations.capacityPages) return true;
    return space.files.some(
      ({ storage, failure, fullAt }) => storage.broken || storage.diskFull || failure || fullAt !== undefined,
    );
  }

  /** Runs an operation as a driver would, and returns its result or the name of its errno. */
  attempt(operation) {
    try {
      const result = this.vm.io.withoutWaiting(operation);
      return result === COLD_READ ? operation() : result;
    } catch (error) {
      if (!(error instanceof SwapfsError)) throw error;
      this.count(error.code);
      return error.code;
    }
  }

  retireIfDead(file) {
    if (!file.isAlive) this.files.delete(file);
  }

  verify() {
    const { vm, fs } = this;
    verifyFileSystem(fs);
    assert.equal(vm.cacheCount, this.files.size, 'caches');
    assert.equal(vm.reservations.reservedPages - vm.cleaner.dying.reservedPages, this.reserved, 'reserved pages');
    assert.ok(vm.pool.residentPages <= vm.pool.lastFrame, 'the pool is over its limit');
    for (const file of this.files) {
      const { size, blocks, linkCount } = fs.stat(file.ino);
      assert.deepEqual(
        [size, blocks / 8, linkCount],
        [file.size, file.pages.size + file.preallocated.size, file.links],
      );
      assert.ok(vm.cache(file.ino).lostPages <= file.suspect.size, 'a page was lost without a fault');
    }
    if (vm.swapPager.packs.usedSlots > 0) this.count('with packs');
    if (vm.swapPager.packs.oversized.size > 0) this.count('with oversized packs');
    if (vm.swapPager.packs.unwritten.size > 0) this.count('with unwritten packs');
    if (vm.swapPager.packs.sharedPages > 0) this.count('with shared packs');
    if (vm.space.files.some((file) => file.sharedPages > 0)) this.count('with shared slots');
    if (vm.space.files.some((file) => file.forwards)) this.count('with shared slots in a swapoff');
    if (vm.space.files.some((file) => file.punch)) this.count('with a punch under way');
    for (const { storage } of vm.space.files) assert.equal(storage.misuse, undefined);
  }
}
