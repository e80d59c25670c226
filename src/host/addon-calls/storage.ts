/** The calls of `file.c`, `checksum.c` and `cipher.c`. */
export interface StorageCalls {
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
