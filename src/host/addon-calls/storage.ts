/** What `startRangeJob` does to each range. The last three report a write-back error anywhere in the file, once. */
export const RangeAction = { punch: 0, readAhead: 1, writeBack: 2, checkWrites: 3, sync: 4 } as const;

/** The calls of `file.c`, `memory.c`, `page-cache.c`, `ranges.c`, `disk-queue.c`, `checksum.c`, `cipher.c` and `compress.c`. */
export interface StorageCalls {
  /** `preadv2` with `RWF_NOWAIT`. */
  readCached(descriptor: number, target: Uint8Array, byteOffset: number): number;
  /** Has the kernel start reading a range into its cache. */
  startReading(descriptor: number, byteOffset: number, byteCount: number): void;
  /** Asks for 2 MiB pages under the bytes, and returns the offset of the first 2 MiB border. */
  preferHugePages(bytes: Uint8Array): number;
  /** Gives the whole system pages within the bytes back. They read as zeros afterwards. */
  releaseMemory(bytes: Uint8Array): void;
  /** `fallocate`. */
  preallocate(descriptor: number, byteOffset: number, byteCount: number): number;
  /** Acts on ranges of a file in the thread pool. `ranges` holds doubles: an offset and a length for each. */
  startRangeJob(action: number, descriptor: number, ranges: Uint8Array, onDone: () => void): object;
  /** Waits for the job, or runs it here if it has not begun. Returns the nanoseconds that it took, or its first error. */
  finishRangeJob(job: object): number;
  /** Has the kernel read no more of the file than it is asked for. */
  stopReadAhead(descriptor: number): void;
  tryLock(descriptor: number, isShared: number): number;
  seekData(descriptor: number, byteOffset: number): number;
  /** `DiskQueue` describes these seven. Their flags are 0 or 1. A closed queue must not be used again. */
  createDiskQueue(pageCount: number, onFinished: () => void): object;
  closeDiskQueue(queue: object): void;
  keepAliveForDiskQueue(queue: object, keepsAlive: number): void;
  copyQueuePages(
    queue: object,
    page: number,
    count: number,
    other: Uint8Array,
    otherPage: number,
    copiesIn: number,
  ): void;
  startTransfer(queue: object, page: number, count: number, descriptor: number, filePage: number, kind: number): void;
  transferResult(queue: object, page: number, how: number): number;
  takeWritingTime(queue: object): number;
  /** A sum of each page, by CRC-32C. Missing where the processor has no instruction for it. */
  checksumPages?(pages: Uint8Array, sums: Int32Array): void;
  createCipher(key: Uint8Array): object;
  encryptPages(cipher: object, pages: Uint8Array, target: Uint8Array, seals: Int32Array): void;
  /** Decrypts in place and returns how many leading pages are authentic. */
  decryptPages(cipher: object, pages: Uint8Array, seals: Int32Array): number;
  /** Returns 1 if the library loads. */
  loadCompressor(method: number, fileName: string): number;
  /** `PackBuffer` describes these four. Their flags are 0 or 1. */
  createPackTask(plain: Uint8Array, packed: Uint8Array): object;
  startPackTask(task: object, method: number, expands: number, count: number, capacity: number, isInline: number): void;
  isPackTaskDone(task: object): number;
  finishPackTask(task: object, wantsResult: number): number;
}
