import createDebug from 'debug';
import { codeOf, invalid, reasonOf, SwapfsError } from '../base/errors.js';
import { escapeName } from '../base/escape.js';
import type { Log } from '../base/log.js';
import { formatBytes, formatPages } from '../base/size.js';
import { FileSystem } from '../fs/filesystem.js';
import type { InodeNumber } from '../fs/inode-table.js';
import { addon } from '../host/addon.js';
import { fileClock } from '../host/file-clock.js';
import { FILESYSTEM_TYPE, mountTable } from '../host/mount-table.js';
import { destinationOf } from '../host/real-path.js';
import { usableMemoryBytes } from '../host/usable-memory.js';
import { chooseCodec } from '../storage/choose-codec.js';
import { type CompressMode, loadCompression } from '../storage/compression.js';
import { addSwapFiles, type OpenRules, openSwapStorage } from '../storage/open-storage.js';
import type { SwapSpec } from '../storage/swap-spec.js';
import type { SwapFile } from '../swap/swap-file.js';
import { flushAndShrinkPacks, trim } from '../vm/give-back.js';
import { type SwapoffResult, swapoff } from '../vm/swapoff.js';
import { type PageOutPolicy, VirtualMemory } from '../vm/virtual-memory.js';
import { Scheduler } from './scheduler.js';

const debug = createDebug('swapfs:state');

export type { CompressMode };
export type DriverName = 'direct' | 'fuse-native';
/** `native`: each file is a cache. `ext4`: the kernel's ext4, on a loop device that one cache backs. */
export type MountKind = 'native' | 'ext4';

export interface MountSettings {
  readonly kind: MountKind;
  readonly mountPoint: string;
  readonly driver: DriverName;
  /** Nothing when errors go to the standard error of a mount in the foreground. */
  readonly logPath?: string;
  readonly poolPages: number;
  readonly ceilingPages?: number;
  readonly pageOut: PageOutPolicy;
  readonly overcommit: boolean;
  readonly encrypt: boolean;
  readonly compress?: CompressMode;
  /** Whether freed slots may be punched out of swap files. Default: true. */
  readonly discard?: boolean;
  readonly showControl?: boolean;
  /** Where the default swap file is, or may be made, when the user named none. Only that file grows with the size. */
  readonly defaultSwapPaths?: readonly string[];
  readonly force: boolean;
  readonly noAtime: boolean;
  readonly maxFiles: number;
  readonly maxMetadataBytes: number;
  readonly root: { readonly mode: number; readonly uid: number; readonly gid: number };
}

function swapfsDevices(): bigint[] {
  return mountTable().flatMap(({ type, device }) => (type === FILESYSTEM_TYPE ? [device] : []));
}

/** Everything that one mount serves, and the changes to it that involve the disk. */
export class MountState {
  readonly vm: VirtualMemory;
  readonly fs: FileSystem;
  readonly scheduler: Scheduler;
  /** Requests that were refused for lack of room. */
  noSpaceErrors = 0;
  private readonly compresses: boolean;
  private readonly changes = new Set<Promise<unknown>>();

  constructor(
    readonly settings: MountSettings,
    readonly log: Log,
    notify: (message: string) => void = log.write,
  ) {
    const codec = chooseCodec(settings.encrypt);
    const compression = loadCompression(settings.compress ?? 'off', notify);
    this.compresses = compression.methods.length > 0;
    this.vm = new VirtualMemory({
      ...settings,
      codec,
      compression,
      memoryBytes: usableMemoryBytes(),
      now: Date.now,
      log: log.write,
    });
    this.fs = new FileSystem(this.vm, { ...settings, now: Date.now, stamps: fileClock(addon) });
    this.scheduler = new Scheduler(this.vm, log);
  }

  /** Once the mount is live, a swap file may lie in no swapfs mount, since that one could swap to this one. */
  openRules(warn: (message: string) => void, force: boolean = false, isLive: boolean = false): OpenRules {
    return {
      discard: this.settings.discard,
      compresses: this.compresses,
      force: force || this.settings.force,
      mount: { point: this.settings.mountPoint, devices: isLive ? swapfsDevices() : [] },
      admit: (slotCount) => this.vm.space.firstSlotFor(slotCount),
      warn,
    };
  }

  /** Counts and logs a request that was answered with `ENOSPC`. `ino` is the file, or the directory of a new name. */
  noteNoSpace(ino: InodeNumber, askedBytes: number, reason: string = ''): void {
    this.noSpaceErrors++;
    const path = this.fs.tree.pathOf(ino);
    const what = `${askedBytes > 0 ? `${formatBytes(askedBytes)} in ` : 'a change to '}${path === undefined ? 'a deleted file' : escapeName(path)}`;
    const room = `${formatPages(this.vm.freePages)} of ${formatPages(this.vm.reservations.capacityPages)} are free`;
    this.log.write(`no room for ${what}: ${reason && reason !== 'ENOSPC' ? `${reason}; ` : ''}${room}`);
  }

  /** Changes the capacity, and grows the default swap file to match. If that fails, the capacity is as it was. */
  resize(pageCount: number, warn: (message: string) => void, signal?: AbortSignal): Promise<void> {
    return this.track(async () => {
      if (pageCount < 1) throw invalid('the size must be at least one page, 4K');
      await this.growDefaultSwap(pageCount, warn);
      await this.scheduler.run(this.vm.limitCapacity(pageCount), signal);
      const { capacityPages } = this.vm.reservations;
      if (capacityPages < pageCount) {
        warn(`swap and the pool make only ${formatPages(capacityPages)} of the size; add a swap file or grow the pool`);
      }
    });
  }

  /** Waits for the background work that is queued, and notices swap files that were tampered with. */
  async finishBackgroundWork(signal?: AbortSignal): Promise<void> {
    for (const file of this.vm.space.files) this.vm.io.inspect(file);
    await this.scheduler.run(this.vm.cleaner.finishQueuedWork(), signal);
    await this.scheduler.run(flushAndShrinkPacks(this.vm), signal);
  }

  /** Gives all free disk blocks and frames back to the system. */
  trim(signal?: AbortSignal): Promise<void> {
    return this.scheduler.run(trim(this.vm), signal);
  }

  swapon(spec: SwapSpec, force: boolean, warn: (message: string) => void): Promise<SwapFile> {
    return this.track(async () => {
      const storage = await openSwapStorage(spec, this.openRules(warn, force, true));
      try {
        debug('swapon %o', spec);
        const file = this.vm.space.add(storage, spec.priority);
        const { capacityPages } = this.vm.reservations;
        if (capacityPages === this.vm.reservations.ceilingPages)
          warn(`the mount's size caps its capacity at ${formatPages(capacityPages)}`);
        return file;
      } catch (error) {
        await storage.release();
        throw error;
      } finally {
        this.scheduler.wake();
      }
    });
  }

  swapoff(path: string, signal?: AbortSignal, onStart?: (file: SwapFile) => void): Promise<SwapoffResult> {
    return this.track(async () => {
      const realPath = await destinationOf(path).catch(() => path);
      const file = this.vm.space.files.find((candidate) => candidate.path === realPath || candidate.path === path);
      if (!file) throw new SwapfsError('ENOENT', `${path} is not a swap file of this mount; .swap/swaps lists them`);
      onStart?.(file);
      const result = await this.scheduler.run(swapoff(this.vm, file), signal);
      debug('swapoff %s: %o', file.path, result);
      if (result.lostPages > 0) this.log.write(`swapoff of ${file.path} met unreadable pages: ${result.lostPages}`);
      await this.release(file);
      return result;
    });
  }

  /** Ends all work and releases every swap file. */
  async close(): Promise<void> {
    this.scheduler.stop();
    await Promise.allSettled(this.changes);
    await Promise.all(this.vm.space.files.map((file) => this.release(file)));
  }

  private async growDefaultSwap(capacityPages: number, warn: (message: string) => void): Promise<void> {
    const { space, pool } = this.vm;
    const missing = capacityPages - space.capacitySlots - pool.limitPages;
    const paths = this.settings.defaultSwapPaths ?? [];
    if (missing <= 0 || paths.length === 0) return;
    const realPaths = await Promise.all(paths.map((path) => destinationOf(path)));
    const file = space.files.find(({ path }) => realPaths.includes(path));
    if (file) {
      if (file.inService) file.grow(Math.min(file.slotCount + missing, space.roomAt(file)));
      return;
    }
    for (const path of paths) {
      try {
        return await addSwapFiles(
          space,
          [{ path, slotCount: missing, priority: 0 }],
          this.openRules(warn, false, true),
        );
      } catch (error) {
        if (codeOf(error) !== 'EBUSY') throw error;
      }
    }
  }

  private async release(file: SwapFile): Promise<void> {
    await file.storage.release().catch((error: unknown) => {
      this.log.write(`swap file ${file.path} could not be cleared: ${reasonOf(error)}`);
    });
  }

  private track<Result>(change: () => Promise<Result>): Promise<Result> {
    const promise = change().finally(() => this.changes.delete(promise));
    this.changes.add(promise);
    return promise;
  }
}
