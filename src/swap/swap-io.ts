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
import type { SwapFile } from './swap-file.js';

/** How long a file whose disk was full is passed over while there is any other room. */
const FULL_RETRY_MS = 1000;
const FULL_LOG_MS = 60_000;
const INSPECT_EVERY_MS = 5;

export interface SwapEnvironment {
  readonly codec: PageCodec;
  /** Milliseconds since 1970. */
  readonly now: () => number;
  readonly log: (message: string) => void;
}

/** Moves sealed runs of pages to and from slots, one I/O call a run, and turns faults into swap file states. */
export class SwapIo {
  readonly space: AddressSpace;
  readonly counters = { pageIns: 0, pageOuts: 0, swapReads: 0, swapWrites: 0, integrityErrors: 0, ioErrors: 0 };
  /** Counts those that have since been removed too. */
  failedFiles = 0;
  peakUsedSlots = 0;
  private mayWait = true;
  private readonly seals: Int32Array;

  constructor(private readonly environment: SwapEnvironment) {
    this.space = new AddressSpace(environment.codec.sealWords);
    this.seals = new Int32Array(MAX_RUN_SLOTS * environment.codec.sealWords);
  }

  /** Whether `store` has a file to try. */
  get canStore(): boolean {
    return this.space.files.some((file) => file.inService && file.bitmap.freeCount > 0 && this.isNotFull(file));
  }

  /** Runs `action` with reads that do not wait for the disk. Returns `COLD_READ` if one would have had to. */
  withoutWaiting<T>(action: () => T): T | typeof COLD_READ {
    this.mayWait = false;
    try {
      return action();
    } catch (error) {
      if (error === COLD_READ) return COLD_READ;
      throw error;
    } finally {
      this.mayWait = true;
    }
  }

  /** Writes as many of the leading pages as fit in one run of new slots. Returns nothing if no file takes any. */
  store(pages: Buffer, cacheId: CacheId, firstPage: PageIndex): SlotRun | undefined {
    return this.storeWhere(pages, cacheId, firstPage, this.isNotFull);
  }

  /** The last resort for one page: asks each file whose disk was full once more. */
  storeInFullFile(page: Buffer, cacheId: CacheId, pageIndex: PageIndex): SlotRun | undefined {
    for (const candidate of this.space.files) {
      let asked = false;
      const run = this.storeWhere(page, cacheId, pageIndex, (file) => {
        if (file !== candidate || asked) return false;
        asked = true;
        return true;
      });
      if (run) return run;
    }
    return undefined;
  }

  /** Writes pages over slots that are already allocated. The old seals stay if it fails. */
  overwrite(pages: Buffer, firstSlot: SlotAddress, cacheId: CacheId, firstPage: PageIndex): boolean {
    const file = this.space.fileOf(firstSlot);
    if (this.environment.now() - file.inspectedAt >= INSPECT_EVERY_MS) this.inspect(file);
    if (!file.inService) return false;
    const stored = this.environment.codec.seal(pages, this.seals, cacheId, firstPage);
    this.counters.swapWrites++;
    try {
      file.storage.write(stored, file.byteOffsetOf(firstSlot));
    } catch (error) {
      this.noteWriteError(file, error);
      return false;
    }
    const pageCount = pages.length / PAGE_SIZE;
    file.keepSeals(firstSlot, pageCount, this.seals);
    this.counters.pageOuts += pageCount;
    return true;
  }

  /** Reads a run into `pages` and returns how many leading pages are sound. The rest of `pages` is garbage. */
  load(pages: Buffer, firstSlot: SlotAddress, cacheId: CacheId, firstPage: PageIndex): number {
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
    file.recallSeals(firstSlot, pageCount, this.seals);
    const sound = this.environment.codec.unseal(pages, this.seals, cacheId, firstPage);
    this.counters.pageIns += sound;
    if (sound < pageCount) {
      this.counters.integrityErrors++;
      this.environment.log(
        `slot ${firstSlot + sound} in ${file.path} is damaged: page ${firstPage + sound} of cache ${cacheId}`,
      );
      this.inspect(file);
    }
    return sound;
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

  private readonly isNotFull = (file: SwapFile): boolean =>
    file.fullAt === undefined || Math.abs(this.environment.now() - file.fullAt) >= FULL_RETRY_MS;

  private storeWhere(
    pages: Buffer,
    cacheId: CacheId,
    firstPage: PageIndex,
    accepts: (file: SwapFile) => boolean,
  ): SlotRun | undefined {
    const pageCount = pages.length / PAGE_SIZE;
    // Each failed write takes one file out of the choice.
    for (let tries = this.space.files.length; tries > 0; tries--) {
      const run = this.space.allocate(pageCount, accepts);
      if (!run) break;
      let written = false;
      try {
        const part = run.slotCount === pageCount ? pages : pageView(pages, 0, run.slotCount);
        written = this.overwrite(part, run.firstSlot, cacheId, firstPage);
      } finally {
        if (!written) this.space.free(run.firstSlot, run.slotCount);
      }
      if (written) {
        this.space.fileOf(run.firstSlot).fullAt = undefined;
        this.peakUsedSlots = Math.max(this.peakUsedSlots, this.space.usedSlots);
        return run;
      }
    }
    return undefined;
  }

  private read(file: SwapFile, pages: Buffer, firstSlot: SlotAddress): boolean {
    try {
      if (this.mayWait) file.storage.read(pages, file.byteOffsetOf(firstSlot));
      else if (!file.storage.readCached(pages, file.byteOffsetOf(firstSlot))) throw COLD_READ;
      this.counters.swapReads++;
      return true;
    } catch (error) {
      if (error === COLD_READ) throw error;
      this.counters.swapReads++;
      this.counters.ioErrors++;
      this.inspect(file);
      this.fail(file, `a read failed: ${reasonOf(error)}`);
      return false;
    }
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
    this.failedFiles++;
    this.environment.log(`swap file ${file.path} gets no more pages: ${reason}`);
  }
}
