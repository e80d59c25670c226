import { isDeepStrictEqual } from 'node:util';
import { SwapfsError } from '../base/errors.js';
import type { MountOptions } from '../options/mount-options.js';
import type { StateDirectory } from './state-directory.js';
import { readState, writeState } from './state-file.js';
import { VolumeMount } from './volume-mount.js';
import { parseVolumeOptions, type VolumeRecord } from './volume-record.js';

/**
 * The volumes of one plugin. A volume is in the state file before it is mounted and until after it is unmounted, so
 * a kill never leaves a mount that nobody knows of.
 *
 * Users of a volume are not counted. The engines' ids repeat, Docker fills a volume and lets go of it before the
 * container starts, and both engines refuse to remove a volume that a container has.
 */
export class Volumes {
  private volumes: readonly VolumeMount[];
  /** The last change that was begun for each name. */
  private readonly changes = new Map<string, Promise<unknown>>();

  constructor(
    private readonly directory: StateDirectory,
    private readonly saved: MountOptions,
    private readonly notify: (message: string) => void,
  ) {
    this.volumes = readState(directory.stateFile).map((record) => this.volumeOf(record));
  }

  list(): readonly VolumeMount[] {
    return this.volumes;
  }

  get(name: string): VolumeMount {
    const volume = this.find(name);
    if (!volume) throw new SwapfsError('ENOENT', `no such volume: ${name}`);
    return volume;
  }

  /** Mounts at once, since only that proves every option, such as the path of a swap file. */
  create(record: VolumeRecord): Promise<void> {
    return this.inTurn(record.name, async () => {
      const options = parseVolumeOptions(record.options);
      const existing = this.find(record.name);
      if (existing) {
        if (isDeepStrictEqual(options, {})) return;
        if (isDeepStrictEqual(options, parseVolumeOptions(existing.record.options))) return;
        throw new SwapfsError('EEXIST', `the volume ${record.name} exists with other options; remove it first`);
      }
      const volume = this.volumeOf(record);
      this.store([...this.volumes, volume]);
      try {
        await volume.start();
      } catch (error) {
        await this.discard(volume);
        throw error;
      }
    });
  }

  /** Returns the directory for the container. */
  mount(name: string): Promise<string> {
    return this.inTurn(name, async () => {
      const volume = this.get(name);
      await volume.start();
      return volume.dataPath;
    });
  }

  remove(name: string): Promise<void> {
    return this.inTurn(name, () => this.discard(this.get(name)));
  }

  private find(name: string): VolumeMount | undefined {
    return this.volumes.find(({ record }) => record.name === name);
  }

  private volumeOf(record: VolumeRecord): VolumeMount {
    const notify = (message: string): void => this.notify(`volume ${record.name}: ${message}`);
    return new VolumeMount(record, this.directory.mounts, this.saved, notify);
  }

  private async discard(volume: VolumeMount): Promise<void> {
    await volume.end();
    this.store(this.volumes.filter((other) => other !== volume));
  }

  private store(volumes: readonly VolumeMount[]): void {
    const records = volumes.map(({ record }) => record);
    writeState(this.directory.stateFile, records);
    this.volumes = volumes;
  }

  /** Changes to one volume run one after the other. Those to different volumes do not wait for each other. */
  private async inTurn<Result>(name: string, change: () => Promise<Result>): Promise<Result> {
    const turn = (this.changes.get(name) ?? Promise.resolve()).then(change, change);
    this.changes.set(name, turn);
    try {
      return await turn;
    } finally {
      if (this.changes.get(name) === turn) this.changes.delete(name);
    }
  }
}
