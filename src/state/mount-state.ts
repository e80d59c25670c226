import type { FileHandle } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import createDebug from 'debug';
import { codeOf, invalid, reasonOf, SwapfsError } from '../base/errors.js';
import { escapeName } from '../base/escape.js';
import type { Log } from '../base/log.js';
import { formatBytes, formatPages } from '../base/size.js';
import { FileSystem } from '../fs/filesystem.js';
import type { InodeNumber } from '../fs/inode-table.js';
import { addon } from '../host/addon.js';
import { fileClock } from '../host/file-clock.js';
import { isSwapfs, mountTable } from '../host/mount-table.js';
import { usableMemoryBytes } from '../host/usable-memory.js';
import { chooseCodec } from '../storage/choose-codec.js';
import { type CompressMode, loadCompression } from '../storage/compression.js';
import { DirectIo } from '../storage/direct/direct-io.js';
import { addonDiskQueue } from '../storage/direct/disk-queue.js';
import {
  addSwapFiles,
  type DirectIoRules,
  type OpenRules,
  openSwapStorage,
  resolveOutsideMount,
} from '../storage/open-storage.js';
import type { SwapSpec } from '../storage/swap-spec.js';
import { lockDirectory } from '../storage/tmpfiles-guard.js';
import type { SwapFile } from '../swap/swap-file.js';
import { flushAndShrinkPacks, trim } from '../vm/give-back.js';
import { rescuePages, type SwapoffResult, swapoff } from '../vm/swapoff.js';
import { type PageOutPolicy, VirtualMemory } from '../vm/virtual-memory.js';
import { Scheduler } from './scheduler.js';
import type { UpperFileSystem } from './upper-file-system.js';

const debug = createDebug('swapfs:state');

/** How long a report waits for writes to the swap files. It is bounded because their disk may hang. */
const CHECK_WRITES_MS = 1000;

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
  return mountTable().flatMap((entry) => (isSwapfs(entry) ? [entry.device] : []));
}

/** The state of one mount, and the changes to it that involve the disk. */
export class MountState {
  readonly vm: VirtualMemory;
  readonly fs: FileSystem;
  readonly scheduler: Scheduler;
  /** Requests that were refused for lack of room. */
  noSpaceErrors = 0;
  /** With `--fs ext4`, once it is mounted. */
  upper: UpperFileSystem | undefined;
  private directIo: DirectIo | undefined;
  private readonly logDirectory: Promise<FileHandle | undefined> | undefined;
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
      holdsImage: settings.kind === 'ext4',
      codec,
      compression,
      memoryBytes: usableMemoryBytes(),
      now: Date.now,
      log: log.write,
      onPagesAtRisk: (file) => this.rescue(file),
    });
    this.fs = new FileSystem(this.vm, { ...settings, now: Date.now, stamps: fileClock(addon) });
    this.scheduler = new Scheduler(this.vm, log);
    this.logDirectory = settings.logPath === undefined ? undefined : lockDirectory(dirname(settings.logPath));
  }

  /** Once the mount is live, a swap file may lie in no swapfs mount, since that one could swap to this one. */
  openRules(warn: (message: string) => void, force: boolean = false, isLive: boolean = false): OpenRules {
    return {
      direct: this.directIoRules(),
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

  /** Waits for the background work that is queued, and notices swap files that have failed or were tampered with. */
  async finishBackgroundWork(signal?: AbortSignal): Promise<void> {
    await this.upper?.refresh();
    for (const file of this.vm.space.files) this.vm.io.inspect(file);
    await this.scheduler.run(this.vm.cleaner.finishQueuedWork(), signal);
    await this.scheduler.run(flushAndShrinkPacks(this.vm), signal);
    const checks = Promise.all(this.vm.space.files.map((file) => file.storage.checkWrites()));
    await Promise.race([checks, delay(CHECK_WRITES_MS, undefined, { ref: false })]);
  }

  /** Gives all free disk blocks and frames back to the system. */
  async trim(signal?: AbortSignal): Promise<void> {
    await this.scheduler.run(trim(this.vm), signal);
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
      const realPath = await this.resolve(path);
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
    this.directIo?.close();
    this.directIo = undefined;
    await (await this.logDirectory)?.close();
  }

  /**
   * ext4's write-back waits for the daemon, so the daemon must need no memory from the kernel's cache to store it.
   * The native kind is faster with that cache, and `SWAPFS_DIRECT_IO` is for trying it without.
   */
  private directIoRules(): DirectIoRules | undefined {
    const isRequired = this.settings.kind === 'ext4';
    const calls = addon;
    if (!calls || !(isRequired || process.env.SWAPFS_DIRECT_IO === '1')) return undefined;
    return { isRequired, buffers: () => (this.directIo ??= new DirectIo(addonDiskQueue(calls))) };
  }

  /** A path that the mount covers stays as it is. */
  private resolve(path: string): Promise<string> {
    return resolveOutsideMount(path, { point: this.settings.mountPoint, devices: swapfsDevices() }).catch(() => path);
  }

  private rescue(file: SwapFile): void {
    this.scheduler.run(rescuePages(this.vm, file)).then(
      (count) => this.log.write(`pages moved out of ${file.path}: ${count}; ${formatPages(file.usedSlots)} stay in it`),
      (error: unknown) => codeOf(error) === 'EINTR' || this.log.bug('moving pages out of a failed swap file', error),
    );
  }

  private async growDefaultSwap(capacityPages: number, warn: (message: string) => void): Promise<void> {
    const { space, pool } = this.vm;
    const missing = capacityPages - space.capacitySlots - pool.limitPages;
    const paths = this.settings.defaultSwapPaths ?? [];
    if (missing <= 0 || paths.length === 0) return;
    const realPaths = await Promise.all(paths.map((path) => this.resolve(path)));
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
