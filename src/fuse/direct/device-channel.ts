import { closeSync, write } from 'node:fs';
import { constants } from 'node:os';
import type { Addon } from '../../host/addon.js';
import type { Channel } from './wire/channel.js';

const { ENODEV, ENOENT } = constants.errno;

/** Writes to `/dev/fuse`. */
export class DeviceChannel implements Channel {
  readonly pageBytes: number;
  private isOpen = true;
  private sendsOffThread = true;
  private guard: object | undefined;
  private offThreadDescriptor: number | undefined;

  constructor(
    private readonly addon: Addon,
    private readonly descriptor: number,
    private readonly log: (message: string) => void,
  ) {
    this.pageBytes = addon.kernelPageBytes();
  }

  send(message: Buffer, byteCount: number): boolean {
    if (!this.isOpen) return false;
    const errno = -this.addon.send(this.descriptor, message, byteCount);
    // These two say that nobody waits for the answer any more.
    if (errno > 0 && errno !== ENOENT && errno !== ENODEV) this.log(`an answer was refused with errno ${errno}`);
    return errno <= 0;
  }

  sendOffThread(message: Buffer): Promise<void> {
    if (!this.sendsOffThread) return Promise.resolve();
    this.offThreadDescriptor ??= this.startGuard();
    const descriptor = this.offThreadDescriptor;
    return new Promise((resolve) => write(descriptor, message, () => resolve()));
  }

  /** From now on such messages are dropped, so that those under way are the last. */
  stopSendingOffThread(): void {
    this.sendsOffThread = false;
  }

  /** No message may be under way on another thread. */
  close(): void {
    this.isOpen = false;
    if (this.guard) this.addon.stopGuard(this.guard);
    if (this.offThreadDescriptor !== undefined && this.offThreadDescriptor !== this.descriptor)
      closeSync(this.offThreadDescriptor);
    closeSync(this.descriptor);
  }

  /** Returns the descriptor for other threads. `guard.c` says why they need a guard. */
  private startGuard(): number {
    const clone = this.addon.cloneDevice(this.descriptor);
    const descriptor = clone >= 0 ? clone : this.descriptor;
    this.guard = this.addon.startGuard(this.descriptor, descriptor);
    if (!this.guard) this.log('no guard process could be started; if the daemon is killed, the mount may hang');
    return descriptor;
  }
}
