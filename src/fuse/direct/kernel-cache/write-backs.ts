import type { DriverPort, InodeNumber } from '../../../state/driver-port.js';
import type { Invalidations } from './invalidations.js';
import type { Retrievals } from './retrievals.js';
import type { Writers } from './writers.js';

/** Bounds the wait for queued write-backs while other files are written without pause. */
const MAX_ROUNDS = 64;

/** Fetches the writes that the write-back cache holds. Invalidating is the protocol's only way to ask for them. */
export class WriteBacks {
  private arrivals = 0;

  constructor(
    private readonly port: DriverPort,
    private readonly writers: Writers,
    private readonly invalidations: Invalidations,
    private readonly retrievals: Retrievals,
    private readonly pageBytes: number,
  ) {}

  noteArrival(): void {
    this.arrivals++;
  }

  /** A count of 0 means up to the end. See `Invalidations` for pages that are mapped for writing. */
  async flush(ino: InodeNumber, byteOffset: number = 0, byteCount: number = 0): Promise<void> {
    await this.invalidations.file(ino, byteOffset, byteCount);
    // An invalidation may not wait for pages that were on their way already. An empty retrieval queues behind them.
    for (let round = 0, before = -1; before !== this.arrivals && round < MAX_ROUNDS; round++) {
      before = this.arrivals;
      await this.retrievals.retrieve(ino, 0, 0);
    }
  }

  /** Fetches every write that may fill a hole or lie past the size that we know. Mapped pages there are not spared. */
  async flushFromFirstHole(ino: InodeNumber): Promise<void> {
    const { files } = this.port.fs;
    const hole = files.seekHole(ino, 0);
    if (hole === undefined || hole >= files.sizeOf(ino)) await this.flushAppended(ino);
    else await this.flush(ino, Math.floor(hole / this.pageBytes) * this.pageBytes);
  }

  /** Fetches what was written past the size that we know, and leaves the pages before that alone. */
  async flushAppended(ino: InodeNumber): Promise<void> {
    const { files } = this.port.fs;
    const size = files.sizeOf(ino);
    const sparesLastPage = this.writers.mayBeMapped(ino) && (await this.retrievals.retrieve(ino, size, 1)).length === 0;
    await this.flush(ino, (sparesLastPage ? Math.ceil : Math.floor)(size / this.pageBytes) * this.pageBytes);
  }
}
