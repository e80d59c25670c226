import { SwapfsError } from '../base/errors.js';
import { PAGE_SIZE } from '../base/units.js';
import { type SwapOptions, warnerOf } from '../options/mount-options.js';
import { requireKnownOptions, SWAP_OPTION_NAMES } from '../options/option-names.js';
import { planPoolPages, planSwapFiles } from '../options/swap-plan.js';
import { chooseCodec } from '../storage/choose-codec.js';
import { addSwapFiles } from '../storage/open-storage.js';
import type { AnonymousCache } from '../vm/anonymous-cache.js';
import { VirtualMemory } from '../vm/virtual-memory.js';

export interface SwapSystemOptions extends SwapOptions {
  /** Swap files, each `PATH[:SIZE][:pri=N]`. Default: none, which leaves only the RAM pool. */
  swap?: readonly string[];
}

/** A resizable array of bytes, in the RAM pool and in swap. Failures throw an `Error` whose `code` names an errno. */
export interface Cache {
  /** In bytes. */
  readonly size: number;
  /** Fills `target` from `offset` on, up to the size, and returns the number of bytes. Holes read as zeros. */
  read(target: Uint8Array, offset: number): number;
  /** Writes all of `source`, growing the cache if need be. Without room it throws `ENOSPC` and changes nothing. */
  write(source: Uint8Array, offset: number): void;
  resize(size: number): void;
  /** Frees the cache's memory and slots. */
  destroy(): void;
}

/** The swap system without a mount. Every call on a cache is synchronous. */
export interface SwapSystem {
  createCache(): Cache;
  /** In bytes. */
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

function wrap(live: () => AnonymousCache, destroy: () => void): Cache {
  return {
    get size() {
      return live().size;
    },
    read: (target, offset) => live().read(asBuffer(target), checked(offset)),
    write(source, offset) {
      const bytes = asBuffer(source);
      if (bytes.length > 0) live().requireRoom(checked(offset), bytes.length);
      for (let done = 0; done < bytes.length; ) done += live().write(bytes.subarray(done), offset + done);
    },
    resize: (size) => live().resize(checked(size)),
    destroy,
  };
}

export async function createSwapSystem(options: SwapSystemOptions = {}): Promise<SwapSystem> {
  requireKnownOptions(options, SWAP_OPTION_NAMES);
  const warn = warnerOf(options);
  const specs = planSwapFiles(options.swap ?? []);
  const vm = new VirtualMemory({
    poolPages: planPoolPages(options.memory, warn),
    overcommit: Boolean(options.overcommit),
    pageOut: 'pressure',
    codec: chooseCodec(options.encrypt),
    now: Date.now,
    log: warn,
  });
  let closing: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closing ??= Promise.all(vm.space.files.map((file) => file.storage.release())).then(() => undefined);
    return closing;
  };
  const requireOpen = (): void => {
    if (closing) throw new SwapfsError('EBADF', 'the swap system is closed');
  };
  const rules = { force: options.force, admit: (slotCount: number) => vm.space.placeFor(slotCount), warn };
  await addSwapFiles(vm.space, specs, rules).catch(async (error: unknown) => {
    await close();
    throw error;
  });

  const freeIds: number[] = [];
  return {
    createCache() {
      requireOpen();
      const cache = vm.createCache(freeIds.pop() ?? vm.cacheCount + 1);
      const live = (): AnonymousCache => {
        requireOpen();
        if (!vm.isLive(cache)) throw new SwapfsError('EBADF', 'the cache has been destroyed');
        return cache;
      };
      return wrap(live, () => {
        if (vm.isLive(cache)) vm.destroyCache(cache, () => freeIds.push(cache.id));
        while (vm.daemon.freeDying());
      });
    },
    usage: () => ({
      capacity: vm.reservations.capacityPages * PAGE_SIZE,
      reserved: vm.reservations.reservedPages * PAGE_SIZE,
      resident: vm.pool.residentPages * PAGE_SIZE,
      swapped: vm.space.usedSlots * PAGE_SIZE,
    }),
    close,
  };
}
