import { chmod, mkdir, rename, rmdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';
import { FILESYSTEM_TYPE, mountAt } from '../host/mount-table.js';
import { noAnswer } from '../host/time-limit.js';
import { JOB_DEFAULTS, privateSwap } from '../mount/job-defaults.js';
import { launch } from '../mount/launch.js';
import { planMount } from '../mount/mount-plan.js';
import { stateOf } from '../mount/probe.js';
import { releaseLeftovers, unmount } from '../mount/unmount.js';
import type { MountOptions } from '../options/mount-options.js';
import { parseSwapSpec } from '../storage/swap-spec.js';
import { parseVolumeOptions, type VolumeRecord } from './volume-record.js';

/** Podman waits 5 s for an answer, so a daemon that takes longer than this to end is left to do so alone. */
const END_WAIT_MS = 2000;
const POLL_MS = 10;

/**
 * The mount of one volume. Its daemon outlives the plugin, so nothing about it is remembered here: the mount table
 * says whether it is there.
 */
export class VolumeMount {
  private readonly mountPoint: string;
  /** What containers get. It is a level down, so that they cannot reach the control files. */
  readonly dataPath: string;

  constructor(
    readonly record: VolumeRecord,
    parent: string,
    private readonly saved: MountOptions,
    private readonly notify: (message: string) => void,
  ) {
    this.mountPoint = join(parent, record.name);
    this.dataPath = join(this.mountPoint, 'data');
  }

  get isMounted(): boolean {
    return mountAt(this.mountPoint)?.type === FILESYSTEM_TYPE;
  }

  /** Mounts, unless a live mount is there. */
  async start(): Promise<void> {
    const state = this.isMounted ? await stateOf(this.mountPoint) : 'missing';
    if (state === 'stuck') throw noAnswer(this.mountPoint);
    if (state !== 'answers') {
      const options = {
        ...JOB_DEFAULTS,
        ...this.saved,
        swap: this.saved.swap && this.savedSwap().specs,
        allowOther: true,
        ...parseVolumeOptions(this.record.options),
        rootMode: 0o755,
      };
      await launch(this.mountPoint, planMount(options, this.notify), false, this.notify);
    }
    await this.makeDataDirectory().catch((error: unknown) => {
      throw withContext(error, `cannot make the directory of the volume ${this.record.name}`);
    });
  }

  /** Ends the mount and frees its swap files. It is refused while a process of the host has a file open there. */
  async end(): Promise<void> {
    if (this.isMounted) await this.unmountInTime();
    await releaseLeftovers(this.mountPoint, this.ownSwapPaths());
    // This also unmounts the copies that other mount namespaces have inherited, which would keep the daemon alive.
    await rmdir(this.mountPoint).catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') this.notify(withContext(error, `cannot remove ${this.mountPoint}`).message);
    });
  }

  private savedSwap(): ReturnType<typeof privateSwap> {
    return privateSwap(this.saved, `volume-${this.record.name}`);
  }

  private ownSwapPaths(): string[] {
    try {
      const { swap } = parseVolumeOptions(this.record.options);
      return swap ? swap.map((spec) => parseSwapSpec(spec).path) : this.savedSwap().ownPaths;
    } catch {
      // A volume that a newer release made, with options that this one refuses, can still be removed.
      return [];
    }
  }

  /** The mode is set once, since a container may change it, and before the rename, since the plugin may be killed. */
  private async makeDataDirectory(): Promise<void> {
    if (await stat(this.dataPath).catch(() => undefined)) return;
    const unfinished = `${this.dataPath}.new`;
    await mkdir(unfinished, { recursive: true });
    await chmod(unfinished, 0o1777);
    await rename(unfinished, this.dataPath);
  }

  private async unmountInTime(): Promise<void> {
    const ended = unmount(this.mountPoint, false).then(
      () => true,
      (error: unknown) => {
        if (codeOf(error) !== 'EBUSY') throw error;
        throw new SwapfsError('EBUSY', `the volume ${this.record.name} is in use at ${this.dataPath}`);
      },
    );
    const deadline = performance.now() + END_WAIT_MS;
    while (!(await Promise.race([ended, delay(POLL_MS, false)]))) {
      if (performance.now() > deadline && !this.isMounted) return;
    }
  }
}
