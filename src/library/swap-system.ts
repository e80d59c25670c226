import { reasonOf, SwapfsError } from '../base/errors.js';
import { PAGE_SIZE } from '../base/units.js';
import { usableMemoryBytes } from '../host/usable-memory.js';
import { checkOptions, type SwapOptions, warnerOf } from '../options/mount-options.js';
import { planPoolPages, planSwapFiles } from '../options/swap-plan.js';
import { Housekeeper } from '../state/housekeeper.js';
import { chooseCodec } from '../storage/choose-codec.js';
import { loadCompression } from '../storage/compression.js';
import { addSwapFiles, type OpenRules } from '../storage/open-storage.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import { copyRange } from '../vm/copy.js';
import { finish } from '../vm/job.js';
import { VirtualMemory } from '../vm/virtual-memory.js';
import { writeAll } from '../vm/write-all.js';

export interface SwapSystemOptions extends SwapOptions {
  /** Swap files, each `PATH[:SIZE][:pri=N]`. Default: none, which leaves only the RAM pool. */
  swap?: readonly string[] | undefined;
}

/** A resizable array of bytes, in the RAM pool and in swap. Failures throw an `Error` whose `code` names an errno. */
export interface Cache extends Disposable {
  /** In bytes. */
  readonly size: number;
  /** Fills `target` from `offset` on, up to the size, and returns the number of bytes. Holes read as zeros. */
  read(target: Uint8Array, offset: number): number;
  /** Writes all of `source`, growing the cache if need be. If it throws, as with `ENOSPC`, nothing has changed. */
  write(source: Uint8Array, offset: number): void;
  resize(size: number): void;
  /** A new cache with the same bytes, which shares this one's slots until either is written. It reserves its own room. */
  clone(): Cache;
  /** Frees the cache's memory and slots. */
  destroy(): void;
}

/** The swap system without a mount. Every call on a cache is synchronous. */
export interface SwapSystem extends AsyncDisposable {
  createCache(): Cache;
  /** In bytes. `swapped` is what the slots in use hold, after compression and sharing. */
  usage(): { capacity: number; reserved: number; resident: number; swapped: number };
  /** Ends every cache and releases the swap files. */
  close(): Promise<void>;
}

function asBuffer(bytes: Uint8Array): Buffer {
  if (!ArrayBuffer.isView(bytes)) throw new SwapfsError('EINVAL', 'the bytes must be a Uint8Array or a Buffer');
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

function checked(byteCount: number): number {
  if (Number.isSafeInteger(byteCount) && byteCount >= 0) return byteCount;
  throw new SwapfsError('EINVAL', `an offset or size must be a whole number of bytes, not ${byteCount}`);
}

/** Hands out the caches of one swap system. */
class Caches {
  isClosed = false;
  private readonly freeIds: number[] = [];

  constructor(
    private readonly vm: VirtualMemory,
    private readonly housekeeper: Housekeeper,
  ) {}

  create(): Cache {
    return this.wrap(this.createInner());
  }

  private createInner(): AnonymousCache {
    this.requireOpen();
    return this.vm.createCache(this.freeIds.pop() ?? this.vm.cacheCount + 1);
  }

  private requireOpen(): void {
    if (this.isClosed) throw new SwapfsError('EBADF', 'the swap system is closed');
  }

  private destroy(cache: AnonymousCache): void {
    const { vm } = this;
    if (vm.isLive(cache)) vm.destroyCache(cache, () => this.freeIds.push(cache.id));
    while (vm.cleaner.freeDying());
    this.housekeeper.wake();
  }

  private clone(source: AnonymousCache): Cache {
    const cache = this.createInner();
    try {
      cache.resize(source.size);
      for (let done = 0; done < source.size; ) {
        done += finish(
          copyRange(this.vm, { cache: source, byteOffset: done }, { cache, byteOffset: done }, source.size),
        );
      }
    } catch (error) {
      this.destroy(cache);
      throw error;
    }
    return this.wrap(cache);
  }

  private wrap(cache: AnonymousCache): Cache {
    const use = <Result>(call: () => Result): Result => {
      this.requireOpen();
      if (!this.vm.isLive(cache)) throw new SwapfsError('EBADF', 'the cache has been destroyed');
      try {
        return call();
      } finally {
        this.housekeeper.wake();
      }
    };
    const destroy = (): void => this.destroy(cache);
    return {
      get size() {
        return use(() => cache.size);
      },
      read: (target, offset) => use(() => cache.read(asBuffer(target), checked(offset))),
      write: (source, offset) => use(() => writeAll(this.vm, cache, asBuffer(source), checked(offset))),
      resize: (size) => use(() => cache.resize(checked(size))),
      clone: () => use(() => this.clone(cache)),
      destroy,
      [Symbol.dispose]: destroy,
    };
  }
}

export async function createSwapSystem(options: SwapSystemOptions = {}): Promise<SwapSystem> {
  checkOptions(options, 'swap system');
  const warn = warnerOf(options);
  const specs = planSwapFiles(options.swap || []);
  const compression = loadCompression(options.compress ?? 'off', warn);
  const vm = new VirtualMemory({
    compression,
    memoryBytes: usableMemoryBytes(),
    poolPages: planPoolPages(options.memory, warn),
    overcommit: Boolean(options.overcommit),
    pageOut: 'pressure',
    codec: chooseCodec(options.encrypt),
    now: Date.now,
    // The program's callback must not run in the middle of a change.
    log: (message) => process.nextTick(warn, message),
  });
  const housekeeper = new Housekeeper(vm, (error) => warn(`giving room back failed: ${reasonOf(error)}`));
  const caches = new Caches(vm, housekeeper);
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    caches.isClosed = true;
    housekeeper.stop();
    closing ??= Promise.all(vm.space.files.map((file) => file.storage.release())).then(() => undefined);
    return closing;
  };
  const rules: OpenRules = {
    force: options.force,
    discard: options.discard,
    compresses: compression.methods.length > 0,
    admit: (slotCount) => vm.space.firstSlotFor(slotCount),
    warn,
  };
  await addSwapFiles(vm.space, specs, rules).catch(async (error: unknown) => {
    await close();
    throw error;
  });

  return {
    createCache: () => caches.create(),
    usage: () => ({
      capacity: vm.reservations.capacityPages * PAGE_SIZE,
      reserved: vm.reservations.reservedPages * PAGE_SIZE,
      resident: vm.pool.residentPages * PAGE_SIZE,
      swapped: vm.space.usedSlots * PAGE_SIZE,
    }),
    close,
    [Symbol.asyncDispose]: close,
  };
}
