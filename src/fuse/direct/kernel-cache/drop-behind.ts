/**
 * Drops the kernel's copy of a file behind a sequential reader, if memory could not hold the file twice.
 *
 * Such a copy is gone before the next pass gets to it, and on its way it pushes the swap file's copy out of the
 * kernel's cache. That one is worth more: it may be compressed, and without it the next pass needs the disk.
 */
import { PAGE_SIZE, pageOf } from '../../../base/units.js';
import type { DriverPort, InodeNumber } from '../../../state/driver-port.js';
import type { Invalidations } from './invalidations.js';
import type { Writers } from './writers.js';

/** The kernel reads at most this far ahead of a reader, and sends the requests slightly out of order. */
const LEAD_BYTES = 4 << 20;
const MIN_DROP_BYTES = 4 << 20;

interface Pass {
  /** Nothing from here on has been dropped in this pass. */
  keptFrom: number;
  end: number;
}

export class DropBehind {
  private readonly passes = new Map<InodeNumber, Pass>();

  constructor(
    private readonly port: DriverPort,
    private readonly writers: Writers,
    private readonly invalidations: Invalidations,
  ) {}

  /** Call for each read into the kernel's cache. */
  noteRead(ino: InodeNumber, byteOffset: number, byteCount: number): void {
    const { files } = this.port.fs;
    if (files.sizeOf(ino) <= this.port.memoryBytes / 2) return;
    let pass = this.passes.get(ino);
    if (!pass || Math.abs(byteOffset - pass.end) > LEAD_BYTES / 2) {
      pass = { keptFrom: byteOffset, end: byteOffset };
      this.passes.set(ino, pass);
    }
    pass.end = Math.max(pass.end, byteOffset + byteCount);
    const dropBytes = pageOf(pass.end - LEAD_BYTES - pass.keptFrom) * PAGE_SIZE;
    if (dropBytes < MIN_DROP_BYTES || this.writers.isOpenForWriting(ino) || this.invalidations.pendingFor(ino)) return;
    // A seek counts a hole as data if the kernel has read it, and has then lost too much of it.
    if (!files.hasHole(ino, pass.keptFrom, dropBytes)) void this.invalidations.file(ino, pass.keptFrom, dropBytes);
    pass.keptFrom += dropBytes;
  }

  forget(ino: InodeNumber): void {
    this.passes.delete(ino);
  }
}
