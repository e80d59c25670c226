import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { SwapfsError } from '../base/errors.js';
import { orNothing } from '../host/process-info.js';
import { inTime } from '../host/time-limit.js';
import { flagBits } from '../mount/kernel-flags.js';
import type { MountOptions } from '../options/mount-options.js';
import { addMountFlags } from '../volumes/bind-mounts.js';
import type { StateDirectory } from '../volumes/state-directory.js';
import { healthOf, type VolumeHealth } from '../volumes/volume-health.js';
import { type Launcher, launchHere, type Ownership, ownershipOf, VolumeMount } from '../volumes/volume-mount.js';
import { parseVolumeOptions } from '../volumes/volume-options.js';
import type { VolumeRecord } from '../volumes/volume-record.js';
import { VolumeStore } from '../volumes/volume-store.js';
import { checkedNamedVolume, type NamedVolume, planVolume } from './named-volume.js';
import { OwnershipWatcher } from './ownership-watcher.js';

/**
 * The volumes of Docker and Podman.
 *
 * Users of a volume are not counted. The engines' ids repeat, Docker fills a volume and unmounts it before the
 * container starts, and both engines refuse to remove a volume that a container has.
 */
export class NamedVolumes {
  private readonly store: VolumeStore<NamedVolume>;
  private readonly watchers = new Map<string, OwnershipWatcher>();
  private readonly mounting = new Set<string>();

  constructor(
    private readonly directory: StateDirectory,
    private readonly saved: MountOptions,
    /** How long to wait for a daemon, where a call can succeed without it. */
    private readonly waitMs: number,
    private readonly notify: (message: string) => void,
  ) {
    const tearDown = (volume: NamedVolume): Promise<void> => this.tearDown(volume);
    this.store = new VolumeStore({ stateFile: directory.stateFile, check: checkedNamedVolume, tearDown, notify });
  }

  /** Takes over the mounts of an earlier plugin process. */
  watchMounted(): void {
    for (const { name } of this.list()) if (this.mountOf(name).isMounted) void this.watch(name);
  }

  list(): readonly NamedVolume[] {
    return this.store.list();
  }

  get(name: string): NamedVolume {
    const volume = this.store.find(name);
    if (!volume) throw new SwapfsError('ENOENT', `no such volume: ${name}`);
    return volume;
  }

  /** The directory that containers get. */
  pathOf({ name }: NamedVolume): string {
    return this.mountOf(name).dataPath;
  }

  /** Whether a new daemon is being started for the volume. */
  isMounting(name: string): boolean {
    return this.mounting.has(name);
  }

  healthOf({ name }: NamedVolume): Promise<VolumeHealth> {
    return healthOf(this.mountOf(name), this.waitMs);
  }

  /** Mounts at once, since only that checks every option, such as the path of a swap file. */
  create(record: VolumeRecord): Promise<void> {
    return this.store.serialize(record.name, async () => {
      const options = parseVolumeOptions(record.options);
      const existing = this.store.find(record.name);
      if (!existing) {
        const volume = { ...record, createdAt: new Date().toISOString() };
        return this.store.add(volume, () => this.start(volume));
      }
      if (Object.keys(record.options).length === 0) return;
      if (isDeepStrictEqual(options, parseVolumeOptions(existing.options))) return;
      throw new SwapfsError('EEXIST', `the volume ${record.name} exists with other options; remove it first`);
    });
  }

  /** Returns the directory for the container. */
  async mount(name: string): Promise<string> {
    await this.store.serialize(name, () => this.start(this.get(name)));
    return this.mountOf(name).dataPath;
  }

  /** The mount stays, because the next container expects the contents. */
  async unmount(name: string): Promise<void> {
    this.get(name);
    await inTime(name, this.watchers.get(name)?.refresh() ?? Promise.resolve(), undefined, this.waitMs).catch(
      // The container must be able to stop even if its volume is stuck.
      () => undefined,
    );
  }

  remove(name: string): Promise<void> {
    return this.store.serialize(name, () => this.store.remove(this.get(name)));
  }

  private mountOf(name: string): VolumeMount {
    return new VolumeMount(name, join(this.directory.volumes, name), this.notify);
  }

  private async start(volume: NamedVolume): Promise<void> {
    const mount = this.mountOf(volume.name);
    const { options } = planVolume(volume, this.saved);
    // A read-only volume starts out writable, to get its directory.
    const flags = options.flags.filter((flag) => flag !== 'ro');
    const launcher: Launcher = (...order) => {
      this.mounting.add(volume.name);
      return launchHere(...order);
    };
    try {
      await mount.start({ ...options, flags }, volume.ownership ?? ownershipOf(options), launcher);
      if (flagBits(options.flags) & flagBits(['ro'])) await addMountFlags(mount.mountPoint, ['ro']);
      await this.watch(volume.name);
    } finally {
      this.mounting.delete(volume.name);
    }
  }

  private watch(name: string): Promise<void> {
    this.watchers.get(name)?.close();
    const watcher = new OwnershipWatcher(this.mountOf(name), (ownership) => this.recordOwnership(name, ownership));
    this.watchers.set(name, watcher);
    return watcher.refresh();
  }

  private recordOwnership(name: string, ownership: Ownership): void {
    const volume = this.store.find(name);
    if (volume && !isDeepStrictEqual(volume.ownership, ownership)) this.store.update({ ...volume, ownership });
  }

  private async tearDown(volume: NamedVolume): Promise<void> {
    // A volume with options that only a newer release knows can still be removed.
    const swapPaths = orNothing(() => planVolume(volume, this.saved).swapPaths) ?? [];
    await this.mountOf(volume.name).end(swapPaths, this.waitMs);
    this.watchers.get(volume.name)?.close();
    this.watchers.delete(volume.name);
  }
}
