import { chmod, chown, mkdir, rename, rmdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';
import { isSwapfs, mountAt } from '../host/mount-table.js';
import { noAnswer } from '../host/time-limit.js';
import { detach } from '../mount/detach.js';
import { launch } from '../mount/launch.js';
import { planMount, type SystemOptions } from '../mount/mount-plan.js';
import { type MountHealth, stateOf } from '../mount/probe.js';
import { releaseLeftovers, unmount } from '../mount/unmount.js';
import type { MountOptions } from '../options/mount-options.js';

const POLL_MS = 10;

export const DATA_DIRECTORY = 'data';

type Notify = (message: string) => void;

/** The owner and mode of the directory that containers get. */
export interface Ownership {
  readonly uid: number;
  readonly gid: number;
  readonly mode: number;
}

export type VolumeState = MountHealth | 'unmounted';

/** Starts a daemon that outlives this process, and returns once its mount answers. */
export type Launcher = (mountPoint: string, options: MountOptions & SystemOptions, notify: Notify) => Promise<unknown>;

export const launchHere: Launcher = (mountPoint, options, notify) =>
  launch(mountPoint, planMount(options, notify), false, notify);

/** What the options `uid`, `gid` and `mode` ask for. By default every uid can write, as on tmpfs. */
export function ownershipOf({ rootUid, rootGid, rootMode }: SystemOptions): Ownership {
  return {
    uid: rootUid ?? process.getuid?.() ?? 0,
    gid: rootGid ?? process.getgid?.() ?? 0,
    mode: rootMode ?? 0o1777,
  };
}

/** The mount of one volume. It keeps no state, because the daemon outlives this process: the mount table has the facts. */
export class VolumeMount {
  /** What containers get. It is a subdirectory, so that they cannot reach the control files. */
  readonly dataPath: string;
  readonly notify: Notify;

  constructor(
    readonly name: string,
    readonly mountPoint: string,
    notify: Notify,
  ) {
    this.dataPath = join(mountPoint, DATA_DIRECTORY);
    this.notify = (message) => notify(`volume ${name}: ${message}`);
  }

  get isMounted(): boolean {
    return isSwapfs(mountAt(this.mountPoint));
  }

  async state(limitMs?: number): Promise<VolumeState> {
    return this.isMounted ? await stateOf(this.mountPoint, limitMs) : 'unmounted';
  }

  /** Mounts, unless a live mount is there. `ownership` applies only to a volume that starts out empty. */
  async start(
    options: MountOptions & SystemOptions,
    ownership: Ownership,
    launcher: Launcher = launchHere,
  ): Promise<void> {
    const state = await this.state();
    if (state === 'stuck') throw noAnswer(this.mountPoint);
    if (state !== 'answers') {
      const root = { rootMode: 0o755, rootUid: undefined, rootGid: undefined };
      await launcher(this.mountPoint, { ...options, ...root }, this.notify);
    }
    await this.makeDataDirectory(ownership).catch((error: unknown) => {
      throw withContext(error, `cannot make the directory of the volume ${this.name}`);
    });
  }

  /**
   * Ends the mount and frees its swap files. It is refused while a process has a file open through this mount point.
   * After `waitMs` it stops waiting for the daemon, which then frees the swap files by itself when it can.
   */
  async end(swapPaths: readonly string[], waitMs: number): Promise<void> {
    const state = await this.state(waitMs);
    if (state === 'stuck') await this.untilUnmounted(detach(this.mountPoint, true), 0);
    else if (state !== 'unmounted') await this.untilUnmounted(unmount(this.mountPoint, false), waitMs);
    await releaseLeftovers(this.mountPoint, swapPaths);
    // This also unmounts the copies that other mount namespaces have inherited, which would keep the daemon alive.
    await rmdir(this.mountPoint).catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') this.notify(withContext(error, `cannot remove ${this.mountPoint}`).message);
    });
  }

  /** The directory gets its name last, so that a crash cannot leave it with the wrong owner or mode. */
  private async makeDataDirectory({ uid, gid, mode }: Ownership): Promise<void> {
    if (await stat(this.dataPath).catch(() => undefined)) return;
    const temporary = `${this.dataPath}.new`;
    await mkdir(temporary, { recursive: true });
    await chown(temporary, uid, gid);
    await chmod(temporary, mode);
    await rename(temporary, this.dataPath);
  }

  /** An unmount may go on waiting for the daemon after the mount has left the table. */
  private async untilUnmounted(unmounting: Promise<unknown>, waitMs: number): Promise<void> {
    const ended = unmounting.then(
      () => true,
      (error: unknown) => {
        if (codeOf(error) !== 'EBUSY') throw error;
        throw new SwapfsError('EBUSY', `the volume ${this.name} is in use at ${this.dataPath}`);
      },
    );
    const deadline = performance.now() + waitMs;
    while (!(await Promise.race([ended, delay(POLL_MS, false)]))) {
      if (performance.now() > deadline && !this.isMounted) return;
    }
  }
}
