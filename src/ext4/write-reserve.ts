/** Puts `write-reserve.c` between `/dev/fuse` and the direct driver. */
import { closeSync, openSync } from 'node:fs';
import { withContext } from '../base/errors.js';
import type { Addon } from '../host/addon.js';
import { cStrings } from '../host/addon-calls/mount.js';
import { descriptorLimit, systemError } from '../host/children.js';
import { openAbortFile } from './abort-file.js';

/** Writers overshoot the limit on dirty pages a little, and reads are queued in the reserve too. */
const MARGIN_BYTES = 4 << 20;

export class WriteReserve {
  /** The addon, with the calls that the driver reads requests by replaced. */
  readonly calls: Addon;
  private readonly event: number;
  private readonly watch: object;
  private requestBuffer: Uint8Array | undefined;
  private running: { readonly handle: object; readonly dirtyLimit: number } | undefined;

  /** This forks a child, so do it while the process is small. `connection` is the name of `device` in fusectl. */
  constructor(
    private readonly addon: Addon,
    private readonly device: number,
    connection: number,
  ) {
    const watch = addon.startAbortWatch(openAbortFile(addon, connection), descriptorLimit());
    if (typeof watch === 'number') throw systemError(-watch);
    this.watch = watch;
    this.event = addon.openEvent();
    if (this.event < 0) throw systemError(-this.event);
    this.calls = {
      ...addon,
      watch: (descriptor, onReady) => [descriptor, this.event].map((source) => addon.watch(source, onReady)),
      unwatch: (watchers) => {
        for (const watcher of watchers as object[]) addon.unwatch(watcher);
      },
      readSpinning: (descriptor, target, spinMicros) => {
        if (this.running) return addon.readWithReserve(this.running.handle, target, spinMicros);
        this.requestBuffer = target;
        return addon.readSpinning(descriptor, target, spinMicros);
      },
    };
  }

  /** The driver must have read a request by now. `limitPath` is the loop device's `max_bytes`, set to `limitBytes`. */
  start(image: number, limitPath: string, limitBytes: number): void {
    const { addon, device, event } = this;
    const dirtyLimit = openSync(limitPath, 'w');
    const target = this.requestBuffer as Uint8Array;
    const limit = cStrings(String(limitBytes));
    const numbers = Uint32Array.of(device, event, dirtyLimit, image, limitBytes + MARGIN_BYTES);
    const handle = addon.startWriteReserve(this.watch, new Uint8Array(numbers.buffer), limit, target);
    if (typeof handle === 'object') {
      this.running = { handle, dirtyLimit };
      return;
    }
    closeSync(dirtyLimit);
    throw withContext(
      systemError(-handle),
      'under a cgroup v1 memory limit, --fs ext4 needs CAP_SYS_RESOURCE or CAP_IPC_LOCK; it cannot lock memory',
    );
  }

  /** Call it just before the device is closed. Returns how often the reserve was needed. */
  stop(): number {
    const { running } = this;
    if (!running) return 0;
    this.running = undefined;
    const rescues = this.addon.stopWriteReserve(running.handle);
    closeSync(running.dirtyLimit);
    return rescues;
  }
}
