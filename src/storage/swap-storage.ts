export interface ByteRange {
  readonly byteOffset: number;
  readonly byteCount: number;
}

/** A call that another thread makes. */
export interface DiskWork {
  /** Never rejects. */
  readonly done: Promise<void>;
  /** Returns once the call has ended, without the event loop. */
  finish(): void;
}

export interface DiskRoom {
  /** The same for files on one filesystem. */
  readonly device: number;
  /** What the filesystem has free, and what the file takes of it. */
  readonly freeBytes: number;
  readonly usedBytes: number;
  /** Accepted by `write`, and still in our own buffers. */
  readonly unwrittenBytes: number;
}

/** Hears how writes ended, after `write` has returned. It may be called from within any method of the storage. */
export interface WriteListener {
  /** The disk took that long to write that much. With direct I/O, `write` blocked for `blockedMs` since the last call. */
  onTimed(byteCount: number, milliseconds: number, blockedMs?: number): void;
  /** The disk failed a write. The storage keeps the bytes, and serves reads from them. */
  onRefused(error: unknown): void;
  /** The disk failed a write from the kernel's cache. The bytes are readable only until the kernel evicts them. */
  onDropped(error: unknown): void;
}

/** The bytes under a swap file. Failures are thrown, with a `code` as on Node's system errors. */
export interface SwapStorage {
  readonly path: string;
  readonly type: 'file' | 'partition';
  readonly slotCount: number;
  /** Whether it is on tmpfs or the like. */
  readonly isInRam: boolean;
  /** Whether freed slots should give their disk blocks back. */
  readonly canPunch: boolean;
  /** Whether `preallocate` is needed to be sure of disk blocks, and works. */
  readonly canPreallocate: boolean;
  /** With direct I/O, the size of the buffer for reading ahead. Nothing if slots pass through the kernel's cache. */
  readonly readCacheBytes: number | undefined;
  watchWrites(listener: WriteListener): void;
  /** Nothing if every slot has its disk block, or the disk has no known size. */
  diskRoom(): DiskRoom | undefined;
  /** Gives a range disk blocks. If that fails, a part of it may have got some. */
  preallocate(range: ByteRange): boolean;
  /** What it takes on its disk. */
  diskBytes(): number;
  /** Fills all of `target`, or throws. */
  read(target: Buffer, byteOffset: number): void;
  /** As `read`, but returns false rather than wait for the disk. */
  readCached(target: Buffer, byteOffset: number): boolean;
  /** Brings a range into the cache, off this thread. Never rejects. */
  warm(byteOffset: number, byteCount: number): Promise<void>;
  /** Starts that with no promise to resolve. Returns a test of whether reading the range no longer has to wait. */
  startWarming(byteOffset: number, byteCount: number): () => boolean;
  write(source: Buffer, byteOffset: number): void;
  /** Frees the disk blocks and cache pages of ranges, which then read as zeros. A failure is no error. */
  punch(ranges: readonly ByteRange[]): DiskWork;
  /** Starts bringing ranges into the cache, off this thread. It is only a hint. */
  readAhead(ranges: readonly ByteRange[]): void;
  /** Asks the kernel to keep a range that was just written in its cache. */
  keepCached?(byteOffset: number, byteCount: number): void;
  /** Sends a range from the kernel's cache to the disk, off this thread. `dirtyBytes` of it are new. Never rejects. */
  writeBack(range: ByteRange, dirtyBytes: number): Promise<void>;
  /** Resolves once the listener has heard of every failed write that can be known without a sync. Never rejects. */
  checkWrites(): Promise<void>;
  /** Makes a file hold more slots. If that fails, it is as it was. */
  grow(slotCount: number): void;
  /** What someone else has done to the storage that makes it unfit, if anything. */
  tampering(): string | undefined;
  /** Removes our data and lets go of the storage. */
  release(): Promise<void>;
}
