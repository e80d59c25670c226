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

/** The bytes under a swap file. Failures are thrown, with a `code` as on Node's system errors. */
export interface SwapStorage {
  readonly path: string;
  readonly type: 'file' | 'partition';
  readonly slotCount: number;
  /** Whether it is on tmpfs or the like. */
  readonly isInRam: boolean;
  /** Whether freed slots should give their disk blocks back. */
  readonly canPunch: boolean;
  /** What it takes on its disk. */
  diskBytes(): number;
  /** Fills all of `target`, or throws. */
  read(target: Buffer, byteOffset: number): void;
  /** As `read`, but returns false rather than wait for the disk. */
  readCached(target: Buffer, byteOffset: number): boolean;
  /** Brings a range into the kernel's cache, off this thread. Never rejects. */
  warm(byteOffset: number, byteCount: number): Promise<void>;
  /** Has the kernel start on that by itself. Returns a test of whether reading the range no longer has to wait. */
  startWarming(byteOffset: number, byteCount: number): () => boolean;
  write(source: Buffer, byteOffset: number): void;
  /** Frees the disk blocks and cache pages of ranges, which then read as zeros. A failure is no error. */
  punch(ranges: readonly ByteRange[]): DiskWork;
  /** Starts bringing ranges into the kernel's cache, off this thread. It is only a hint. */
  readAhead(ranges: readonly ByteRange[]): void;
  /** Sends a range from the kernel's cache to the disk, off this thread. Resolves to the milliseconds taken, or 0. */
  writeBack(range: ByteRange): Promise<number>;
  /** Makes a file hold more slots. If that fails, it is as it was. */
  grow(slotCount: number): void;
  /** What someone else has done to the storage that makes it unfit, if anything. */
  tampering(): string | undefined;
  /** Removes our data and lets go of the storage. */
  release(): Promise<void>;
}
