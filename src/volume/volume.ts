import createDebug from 'debug';
import { reasonOf, SwapfsError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { formatPages } from '../base/size.js';
import { FileSystem } from '../fs/filesystem.js';
import type { InodeNumber } from '../fs/inode-table.js';
import { destinationOf } from '../host/real-path.js';
import { chooseCodec } from '../storage/choose-codec.js';
import { type OpenRules, openSwapStorage } from '../storage/open-storage.js';
import type { SwapSpec } from '../storage/swap-spec.js';
import type { SwapFile } from '../swap/swap-file.js';
import { type SwapoffResult, swapoff } from '../vm/swapoff.js';
import { type PageOutPolicy, VirtualMemory } from '../vm/virtual-memory.js';
import { Scheduler } from './scheduler.js';

const debug = createDebug('swapfs:volume');

export type DriverName = 'direct' | 'fuse-native';

export interface VolumeSettings {
  readonly mountPoint: string;
  readonly driver: DriverName;
  /** Nothing when errors go to the standard error of a mount in the foreground. */
  readonly logPath?: string;
  readonly poolPages: number;
  readonly ceilingPages?: number;
  readonly pageOut: PageOutPolicy;
  readonly overcommit: boolean;
  readonly encrypt: boolean;
  readonly force: boolean;
  readonly noAtime: boolean;
  readonly maxFiles: number;
  readonly maxMetadataBytes: number;
  readonly root: { readonly mode: number; readonly uid: number; readonly gid: number };
}

/** Everything that one mount serves, and the changes to it that involve the disk. */
export class Volume {
  readonly vm: VirtualMemory;
  readonly fs: FileSystem;
  readonly scheduler: Scheduler;
  /** The device numbers of all swapfs mounts, from the time that this one is among them. */
  swapfsDevices: () => readonly bigint[] = () => [];
  /** Set by a driver that can make the kernel write back and forget a file's cached pages. */
  invalidateKernelCache: ((ino: InodeNumber) => Promise<void>) | undefined = undefined;
  private readonly changes = new Set<Promise<unknown>>();

  constructor(
    readonly settings: VolumeSettings,
    readonly log: Log,
  ) {
    const codec = chooseCodec(settings.encrypt);
    this.vm = new VirtualMemory({ ...settings, codec, now: Date.now, log: log.write });
    this.fs = new FileSystem(this.vm, { ...settings, now: Date.now });
    this.scheduler = new Scheduler(this.vm, log);
  }

  openRules(warn: (message: string) => void, force: boolean = false): OpenRules {
    return {
      force: force || this.settings.force,
      mount: { point: this.settings.mountPoint, devices: this.swapfsDevices() },
      admit: (slotCount) => this.vm.space.placeFor(slotCount),
      warn,
    };
  }

  /** Waits for the background work that is queued, and notices swap files that were tampered with. */
  async settle(signal?: AbortSignal): Promise<void> {
    for (const file of this.vm.space.files) this.vm.io.inspect(file);
    await this.scheduler.run(this.vm.daemon.settle(), signal);
  }

  swapon(spec: SwapSpec, force: boolean, warn: (message: string) => void): Promise<SwapFile> {
    return this.track(async () => {
      const storage = await openSwapStorage(spec, this.openRules(warn, force));
      try {
        debug('swapon %o', spec);
        const file = this.vm.space.add(storage, spec.priority);
        const { capacityPages } = this.vm.reservations;
        if (capacityPages === this.settings.ceilingPages)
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
