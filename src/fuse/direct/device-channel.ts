import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import type { Addon } from '../../host/addon.js';
import type { Channel } from './wire/channel.js';

const { ENODEV, ENOENT } = constants.errno;

/** Writes to `/dev/fuse`. */
export class DeviceChannel implements Channel {
  readonly pageBytes: number;
  private isOpen = true;

  constructor(
    private readonly addon: Addon,
    private readonly descriptor: number,
    private readonly log: (message: string) => void,
  ) {
    this.pageBytes = addon.kernelPageBytes();
  }

  send(message: Buffer, byteCount: number): void {
    if (!this.isOpen) return;
    const errno = -this.addon.send(this.descriptor, message, byteCount);
    // These two say that nobody waits for the answer any more.
    if (errno > 0 && errno !== ENOENT && errno !== ENODEV) this.log(`an answer was refused with errno ${errno}`);
  }

  close(): void {
    this.isOpen = false;
    closeSync(this.descriptor);
  }
}
