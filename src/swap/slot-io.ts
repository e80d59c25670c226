import { COLD_READ, codeOf, reasonOf } from '../base/errors.js';
import {
  type CacheId,
  MAX_RUN_SLOTS,
  PAGE_SIZE,
  type PageIndex,
  pageView,
  type SlotAddress,
  type SlotRun,
} from '../base/units.js';
import type { PageCodec } from '../storage/page-codec.js';
import { AddressSpace } from './address-space.js';
import { DiskPressure } from './disk-pressure.js';
import { SlotReadAhead } from './slot-read-ahead.js';
import type { SwapFile } from './swap-file.js';
import { WriteBehind } from './write-behind.js';

/** How long a file whose disk was full is skipped while there is any other room. */
const FULL_RETRY_MS = 1000;
const FULL_LOG_MS = 60_000;
const INSPECT_EVERY_MS = 5;

/** The storage's faults have a code. Any other error is a bug, and must not be blamed on the disk. */
function rethrowBug(error: unknown): void {
  if (codeOf(error) === undefined) throw error;
}

export interface SwapEnvironment {
  readonly codec: PageCodec;
  /** Milliseconds since 1970. */
  readonly now: () => number;
  readonly log: (message: string) => void;
  /** What the process and the kernel's cache may use between them. Default: no limit. */
  readonly memoryBytes?: number;
  /** Whether the one cache is a disk image, under a filesystem of the kernel's. */
  readonly holdsImage?: boolean;
  /** Called when a swap file has failed with pages that may exist only in the kernel's cache. It must only plan work. */
  readonly onPagesAtRisk?: (file: SwapFile) => void;
}

/** Writes and reads runs of slots with their checksums or encryption, and sets a swap file's state after a fault. */
export class SlotIo {
  readonly space: AddressSpace;
  readonly counters = {
    pageIns: 0,
    pageOuts: 0,
    swapReads: 0,
    swapWrites: 0,
    integrityErrors: 0,
    ioErrors: 0,
    lostPages: 0,
  };
  readonly pressure: DiskPressure;
  /** Whether a file has ever failed, which can leave more reserved than there is room for. */
  hasLostFile = false;
  peakUsedSlots = 0;
  private readonly writeBehind: WriteBehind;
  private readonly slotReadAhead: SlotReadAhead | undefined;
  private mayWait = true;
  private readonly seals: Int32Array;

  constructor(
    private readonly environment: SwapEnvironment,
    residentPages: () => number,
  ) {
    this.space = new AddressSpace(environment.codec.sealWords, (file) => this.watchWrites(file));
    this.pressure = new DiskPressure(
      this.space,
      environment.memoryBytes ?? Number.POSITIVE_INFINITY,
      environment.now,
      residentPages,
    );
    // In a disk image, reading ahead by pages serves small files too.
    this.slotReadAhead = environment.holdsImage ? undefined : new SlotReadAhead();
    this.writeBehind = new WriteBehind(this.pressure);
    this.seals = new Int32Array(MAX_RUN_SLOTS * environment.codec.sealWords);
  }

  log(message: string): void {
    this.environment.log(message);
  }

  /** Whether there is a file to try a write on. */
  get canStore(): boolean {
    return this.space.files.some((file) => file.inService && file.bitmap.freeCount > 0 && this.isNotFull(file));
  }

  /** Runs `action` with reads that do not wait for the disk. Returns `COLD_READ` if one would have had to. */
  withoutWaiting<T>(action: () => T): T | typeof COLD_READ {
    this.mayWait = false;
    try {
      return action();
    } catch (error) {
      if (error !== COLD_READ) throw error;
      return COLD_READ;
    } finally {
      this.mayWait = true;
    }
  }

  /** Runs `action` with reads that wait, even within `withoutWaiting`. */
  waiting(action: () => void): void {
    const { mayWait } = this;
    this.mayWait = true;
    try {
      action();
    } finally {
      this.mayWait = mayWait;
    }
  }

  /** For the slot allocator alone. The old seals stay if the write fails. */
  write(file: SwapFile, pages: Buffer, firstSlot: SlotAddress): boolean {
    const startedAt = this.environment.now();
    if (startedAt - file.inspectedAt >= INSPECT_EVERY_MS) this.inspect(file);
    if (!file.inService) return false;
    const stored = this.environment.codec.seal(pages, this.seals);
    this.counters.swapWrites++;
    try {
      file.storage.write(stored, file.byteOffsetOf(firstSlot));
    } catch (error) {
      rethrowBug(error);
      this.noteWriteError(file, error);
      return false;
    }
    file.keepSeals(firstSlot, pages.length / PAGE_SIZE, this.seals);
    if (file.storage.readCacheBytes !== undefined) return true;
    this.pressure.noteWrite(pages.length, this.environment.now() - startedAt);
    this.writeBehind.noteWrite(file, file.byteOffsetOf(firstSlot), pages.length);
    return true;
  }

  /**
   * Reads a run into `pages` and returns how many leading pages are sound. The rest of `pages` is garbage.
   * The cache and page are for the log, and a pack has neither.
   */
  load(pages: Buffer, firstSlot: SlotAddress, cacheId?: CacheId, firstPage: PageIndex = 0): number {
    const file = this.space.fileOf(firstSlot);
    const pageCount = pages.length / PAGE_SIZE;
    if (!this.read(file, pages, firstSlot)) {
      // One bad sector must not take its neighbours with it.
      let sound = 0;
      while (pageCount > 1 && sound < pageCount) {
        if (this.load(pageView(pages, sound * PAGE_SIZE, 1), firstSlot + sound, cacheId, firstPage + sound) === 0)
          break;
        sound++;
      }
      return sound;
    }
    const sound = this.unseal(file, pages, firstSlot);
    if (sound < pageCount) {
      this.counters.integrityErrors++;
      const content = cacheId === undefined ? 'part of a pack' : `page ${firstPage + sound} of cache ${cacheId}`;
      this.environment.log(`slot ${firstSlot + sound} in ${file.path} is damaged: ${content}`);
      this.inspect(file);
    }
    return sound;
  }

  /** For reading ahead: loads a whole run if that needs no wait. A fault is left to the read that needs the bytes. */
  loadIfCached(pages: Buffer, firstSlot: SlotAddress): boolean {
    const file = this.space.fileOf(firstSlot);
    try {
      if (!file.storage.readCached(pages, file.byteOffsetOf(firstSlot))) return false;
    } catch (error) {
      rethrowBug(error);
      return false;
    }
    this.counters.swapReads++;
    return this.unseal(file, pages, firstSlot) * PAGE_SIZE === pages.length;
  }

  /** Starts bringing runs into the cache, with nobody waiting for them. */
  readAhead(runs: readonly SlotRun[]): void {
    for (const file of this.space.files) {
      const ranges = runs
        .filter(({ firstSlot, slotCount }) => slotCount > 0 && file.contains(firstSlot))
        .map(({ firstSlot, slotCount }) => ({
          byteOffset: file.byteOffsetOf(firstSlot),
          byteCount: slotCount * PAGE_SIZE,
        }));
      if (ranges.length > 0) file.storage.readAhead(ranges);
    }
  }

  /** For a pack. It holds more data than the plain pages that would otherwise push it out of the kernel's cache. */
  keepCached({ firstSlot, slotCount }: SlotRun): void {
    const file = this.space.fileOf(firstSlot);
    if (this.pressure.isHigh) file.storage.keepCached?.(file.byteOffsetOf(firstSlot), slotCount * PAGE_SIZE);
  }

  /** Resolves once the runs can be read without waiting for the disk. */
  async warm(runs: readonly SlotRun[]): Promise<void> {
    await Promise.all(
      runs.map(({ firstSlot, slotCount }) => {
        const file = this.space.fileOf(firstSlot);
        return file.storage.warm(file.byteOffsetOf(firstSlot), slotCount * PAGE_SIZE);
      }),
    );
  }

  /** As `warm`, with no other thread. Returns a test of whether it is done. */
  startWarming({ firstSlot, slotCount }: SlotRun): () => boolean {
    const file = this.space.fileOf(firstSlot);
    return file.storage.startWarming(file.byteOffsetOf(firstSlot), slotCount * PAGE_SIZE);
  }

  /** Marks a file as failed if it was truncated or deleted from outside. */
  inspect(file: SwapFile): void {
    file.inspectedAt = this.environment.now();
    const tampering = file.failure === undefined ? file.storage.tampering() : undefined;
    if (tampering !== undefined) this.fail(file, tampering);
  }

  readonly isNotFull = (file: SwapFile): boolean =>
    file.fullAt === undefined || Math.abs(this.environment.now() - file.fullAt) >= FULL_RETRY_MS;

  private unseal(file: SwapFile, pages: Buffer, firstSlot: SlotAddress): number {
    file.recallSeals(firstSlot, pages.length / PAGE_SIZE, this.seals);
    return this.environment.codec.unseal(pages, this.seals);
  }

  private read(file: SwapFile, pages: Buffer, firstSlot: SlotAddress): boolean {
    let isCold = false;
    try {
      if (this.mayWait) file.storage.read(pages, file.byteOffsetOf(firstSlot));
      else isCold = !file.storage.readCached(pages, file.byteOffsetOf(firstSlot));
    } catch (error) {
      rethrowBug(error);
      this.counters.swapReads++;
      this.counters.ioErrors++;
      this.inspect(file);
      this.fail(file, `a read failed: ${reasonOf(error)}`);
      return false;
    }
    const ahead = this.slotReadAhead?.note(firstSlot, pages.length / PAGE_SIZE, isCold);
    if (ahead)
      this.readAhead([{ ...ahead, slotCount: Math.min(ahead.slotCount, file.lastSlot + 1 - ahead.firstSlot) }]);
    if (isCold) {
      this.pressure.noteColdRead();
      throw COLD_READ;
    }
    this.counters.swapReads++;
    return true;
  }

  private watchWrites(file: SwapFile): void {
    file.storage.watchWrites({
      onTimed: (byteCount, milliseconds, blockedMs) => {
        if (blockedMs === undefined) this.pressure.noteWriteBack(byteCount, milliseconds);
        else this.pressure.directWrites.noteWrite(byteCount, milliseconds, blockedMs);
      },
      onRefused: (error) => this.noteWriteError(file, error),
      onDropped: (error) => {
        this.counters.ioErrors++;
        this.fail(file, `the disk failed a write that the kernel had accepted: ${reasonOf(error)}`);
        if (file.hasDroppedWrite) return;
        file.hasDroppedWrite = true;
        this.environment.onPagesAtRisk?.(file);
      },
    });
  }

  private noteWriteError(file: SwapFile, error: unknown): void {
    this.counters.ioErrors++;
    const code = codeOf(error);
    if (code === 'ENOSPC' || code === 'EDQUOT') {
      file.fullAt = this.environment.now();
      if (file.fullAt - file.fullLoggedAt < FULL_LOG_MS) return;
      file.fullLoggedAt = file.fullAt;
      this.environment.log(`the disk under swap file ${file.path} is full`);
    } else {
      this.fail(file, `a write failed: ${reasonOf(error)}`);
    }
  }

  private fail(file: SwapFile, reason: string): void {
    if (file.failure !== undefined) return;
    file.failure = reason;
    this.hasLostFile = true;
    this.environment.log(`swap file ${file.path} gets no more pages: ${reason}`);
  }
}
