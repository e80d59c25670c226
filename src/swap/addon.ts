import { createRequire } from 'node:module';

/** The calls of `native-deps/addon`. Those that return a number give a negative errno on failure. */
export interface Addon {
  socketPair(): [number, number];
  /** Takes a descriptor that was sent over a socket, and makes it non-blocking. */
  receiveDescriptor(socket: number): number;
  /** Calls back from the event loop whenever the descriptor is readable or has hung up. */
  watch(descriptor: number, onReady: () => void): object;
  unwatch(watcher: object): void;
  /** Reads once, retrying for up to `spinMicros` while nothing is there. Returns 0 if nothing came. */
  readSpinning(descriptor: number, target: Uint8Array, spinMicros: number): number;
  /** Writes the first `byteCount` bytes in one call. */
  send(descriptor: number, message: Uint8Array, byteCount: number): number;
  /** `preadv2` with `RWF_NOWAIT`. */
  readCached(descriptor: number, target: Uint8Array, byteOffset: number): number;
  /** Has the kernel start reading a range into its cache. */
  startReading(descriptor: number, byteOffset: number, byteCount: number): void;
  /** Asks for 2 MiB pages under the bytes, and returns the offset of the first 2 MiB border. */
  preferHugePages(bytes: Uint8Array): number;
  tryLock(descriptor: number): number;
  seekData(descriptor: number, byteOffset: number): number;
  /** A sum of each page, by CRC-32C. Missing where the processor has no instruction for it. */
  checksumPages?(pages: Uint8Array, sums: Int32Array): void;
  createCipher(key: Uint8Array): object;
  encryptPages(
    cipher: object,
    pages: Uint8Array,
    target: Uint8Array,
    seals: Int32Array,
    cacheId: number,
    firstPage: number,
  ): void;
  /** Decrypts in place and returns how many leading pages are authentic. */
  decryptPages(cipher: object, pages: Uint8Array, seals: Int32Array, cacheId: number, firstPage: number): number;
}

function load(): { addon?: Addon; problem?: string } {
  if (process.env.SWAPFS_NO_ADDON) return { problem: 'SWAPFS_NO_ADDON is set' };
  try {
    return { addon: createRequire(import.meta.url)(`../../native-deps/build/swapfs-${process.arch}.node`) as Addon };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    return { problem: code === 'MODULE_NOT_FOUND' ? 'the addon is not built' : `the addon does not load: ${message}` };
  }
}

/** Everything but the direct driver also works without the addon, more slowly. */
export const { addon, problem: addonProblem } = load();
