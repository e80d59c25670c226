import { reasonOf } from '../base/errors.js';
import { readState, writeState } from './state-file.js';
import type { VolumeRecord } from './volume-record.js';

export interface StoreOptions<Volume> {
  readonly stateFile: string;
  /** Checks one entry of the state file. */
  readonly check: (entry: Record<string, unknown>) => Volume;
  /** Unmounts a volume and frees what it holds, however much of it exists. */
  readonly tearDown: (volume: Volume) => Promise<void>;
  readonly notify: (message: string) => void;
}

/**
 * The volumes of a plugin or a CSI driver. A volume is in the state file from before it is mounted until after it is
 * unmounted, so a crash never leaves a mount that the next process does not know of.
 */
export class VolumeStore<Volume extends VolumeRecord> {
  private volumes: readonly Volume[];
  /** The last operation that was queued for each name. */
  private readonly queues = new Map<string, Promise<unknown>>();

  constructor(private readonly options: StoreOptions<Volume>) {
    this.volumes = readState(options.stateFile, options.check);
  }

  list(): readonly Volume[] {
    return this.volumes;
  }

  find(name: string): Volume | undefined {
    return this.volumes.find((volume) => volume.name === name);
  }

  /** The volume is in the list before this first yields. If `setUp` fails, the volume is removed again. */
  async add(volume: Volume, setUp: () => Promise<unknown>): Promise<void> {
    this.save([...this.volumes, volume]);
    try {
      await setUp();
    } catch (error) {
      await this.remove(volume).catch((failure: unknown) => {
        this.options.notify(`volume ${volume.name}: cannot clean up after a failure: ${reasonOf(failure)}`);
      });
      throw error;
    }
  }

  /** Replaces the record that has the same name, if there still is one. */
  update(volume: Volume): void {
    this.save(this.volumes.map((other) => (other.name === volume.name ? volume : other)));
  }

  async remove(volume: Volume): Promise<void> {
    await this.options.tearDown(volume);
    this.save(this.volumes.filter(({ name }) => name !== volume.name));
  }

  /** Operations on one volume run one after the other. Those on different volumes do not wait for each other. */
  async serialize<Result>(name: string, operation: () => Promise<Result>): Promise<Result> {
    const queued = (this.queues.get(name) ?? Promise.resolve()).then(operation, operation);
    this.queues.set(name, queued);
    try {
      return await queued;
    } finally {
      if (this.queues.get(name) === queued) this.queues.delete(name);
    }
  }

  private save(volumes: readonly Volume[]): void {
    writeState(this.options.stateFile, volumes);
    this.volumes = volumes;
  }
}
