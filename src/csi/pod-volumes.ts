import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { invalid, reasonOf } from '../base/errors.js';
import { mountAt, mountTable } from '../host/mount-table.js';
import { isWithin } from '../host/real-path.js';
import { timeLimitMs } from '../host/time-limit.js';
import type { StateDirectory } from '../volumes/state-directory.js';
import { healthOf, type VolumeHealth } from '../volumes/volume-health.js';
import { VolumeMount } from '../volumes/volume-mount.js';
import { VolumeStore } from '../volumes/volume-store.js';
import { allocate, type Caps } from './caps.js';
import { StatusError } from './grpc.js';
import type { IsolatedDaemons } from './isolation/isolated-daemons.js';
import { checkedPodVolume, type PodVolume, planPodVolume, type VolumeRequest } from './pod-volume.js';
import { bindTarget, isBound, removeMountPoint } from './target.js';

/** The kubelet collects the statistics of a node's volumes together, so a stuck one must not hold it for long. */
const HEALTH_LIMIT_MS = 4000;

function isSameRequest(first: VolumeRequest, second: VolumeRequest): boolean {
  const argumentsOf = ({ options, readOnly, fsGroup }: VolumeRequest): unknown => [options, readOnly, fsGroup];
  return isDeepStrictEqual(argumentsOf(first), argumentsOf(second));
}

/** The inline volumes of one node. Each has a directory under `volumes`, with its mount point `mount` inside. */
export class PodVolumes {
  private readonly store: VolumeStore<PodVolume>;

  constructor(
    private readonly directory: StateDirectory,
    private readonly caps: Caps,
    /** Without it, the daemons are plain children of this process. */
    private readonly isolated: IsolatedDaemons | undefined,
    private readonly notify: (message: string) => void,
  ) {
    const tearDown = (volume: PodVolume): Promise<void> => this.tearDown(volume);
    this.store = new VolumeStore({ stateFile: directory.stateFile, check: checkedPodVolume, tearDown, notify });
  }

  list(): readonly PodVolume[] {
    return this.store.list();
  }

  findAt(name: string, target: string): PodVolume | undefined {
    const volume = this.store.find(name);
    return volume?.target === target ? volume : undefined;
  }

  healthOf(volume: PodVolume): Promise<VolumeHealth> {
    return healthOf(this.mountOf(volume), Math.min(HEALTH_LIMIT_MS, timeLimitMs()));
  }

  /** A repeated call completes whatever is missing. It replaces a dead volume with an empty one. */
  publish(request: VolumeRequest): Promise<void> {
    return this.store.serialize(request.name, async () => {
      const existing = this.store.find(request.name);
      if (!existing) return this.create(request);
      if (existing.target !== request.target)
        throw new StatusError('FAILED_PRECONDITION', `the volume is already published at ${existing.target}`);
      if (!isSameRequest(existing, request))
        throw new StatusError('ALREADY_EXISTS', 'the volume is already published there with other arguments');
      return this.setUp(existing);
    });
  }

  unpublish(name: string, target: string): Promise<void> {
    return this.store.serialize(name, async () => {
      const volume = this.findAt(name, target);
      if (!volume) return;
      await this.store.remove(volume);
      this.mountOf(volume).notify('removed');
    });
  }

  /**
   * Removes the volumes that have no mount at their target, for which the kubelet may never call again: after a reboot,
   * after a pod's directory was cleared without the driver, or after a crash in the middle of a call. Never rejects.
   */
  async removeOrphans(): Promise<void> {
    const removeIfOrphan = async (name: string): Promise<void> => {
      const volume = this.store.find(name);
      if (!volume || mountAt(volume.target)) return;
      await this.store.remove(volume);
      this.mountOf(volume).notify(`removed, because nothing is mounted at ${volume.target}`);
    };
    await Promise.all(
      this.list().map(({ name }) =>
        this.store
          .serialize(name, () => removeIfOrphan(name))
          .catch((error: unknown) => this.notify(`volume ${name}: cannot remove it: ${reasonOf(error)}`)),
      ),
    );
  }

  private directoryOf({ name }: VolumeRequest): string {
    return join(this.directory.volumes, name);
  }

  private mountOf(volume: VolumeRequest): VolumeMount {
    return new VolumeMount(volume.name, join(this.directoryOf(volume), 'mount'), this.notify);
  }

  /** Nothing is awaited between the checks and `add`, so concurrent calls cannot pass a cap together. */
  private async create(request: VolumeRequest): Promise<void> {
    const { target, pod } = request;
    if (isWithin(target, this.directory.path) || isWithin(this.directory.path, target))
      throw invalid(`target_path ${target} overlaps the driver's state directory`);
    if (mountAt(target) || this.list().some((other) => other.target === target))
      throw new StatusError('ALREADY_EXISTS', `something else is mounted at ${target}`);
    const volume = { ...request, ...allocate(request.options, this.list(), this.caps) };
    await this.store.add(volume, () => this.setUp(volume));
    this.mountOf(volume).notify(`published${pod && ` for ${pod}`}`);
  }

  private async setUp(volume: PodVolume): Promise<void> {
    const mount = this.mountOf(volume);
    const { options, ownership } = planPodVolume(volume);
    await mkdir(this.directoryOf(volume), { recursive: true });
    await mount.start(options, ownership, this.isolated?.launch);
    if (!isBound(mount, volume.target)) await bindTarget(mount, volume.target, volume.readOnly);
  }

  private async tearDown(volume: PodVolume): Promise<void> {
    const [mount, directory] = [this.mountOf(volume), this.directoryOf(volume)];
    const mountsInside = (): string[] =>
      mountTable().flatMap(({ point }) => (isWithin(point, directory) ? [point] : []));
    // The contents are about to be deleted, so a stuck daemon is not worth waiting for.
    if (this.isolated && (await mount.state()) === 'stuck') await this.isolated.kill(directory);
    await removeMountPoint(volume.target);
    for (const point of mountsInside()) if (point !== mount.mountPoint) await removeMountPoint(point);
    await mount.end([], timeLimitMs());
    await this.isolated?.release(directory, mount.notify);
    // A daemon whose start was interrupted may have mounted since.
    for (const point of mountsInside()) await removeMountPoint(point);
    await rm(directory, { recursive: true, force: true });
    this.isolated?.removeUnusedRuntimes();
  }
}
