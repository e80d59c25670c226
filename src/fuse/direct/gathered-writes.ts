/**
 * Joins a run of small writes, as stdio and databases make them, so that they are stored a swap block at a time.
 *
 * Each is answered at once, and waits here only while the next request continues it. Nothing else may see or change
 * the mount meanwhile: `store` must be called before any other request is served, and before any other work runs.
 */
import { PAGE_SIZE, SWAP_BLOCK_PAGES } from '../../base/units.js';
import type { DriverPort, InodeNumber } from '../../state/driver-port.js';

const BLOCK_BYTES = SWAP_BLOCK_PAGES * PAGE_SIZE;
/** Larger writes are cheap enough by themselves. */
const MAX_PIECE_BYTES = BLOCK_BYTES / 4;
/** Most files end sooner, and would only be copied once more. */
const MIN_RUN_BYTES = 2 * BLOCK_BYTES;

export class GatheredWrites {
  private readonly bytes = Buffer.allocUnsafeSlow(BLOCK_BYTES + MAX_PIECE_BYTES);
  /** The last bytes of the run, which are not stored yet. */
  private heldBytes = 0;
  private ino: InodeNumber = 0;
  private runStart = 0;
  private runEnd = 0;

  constructor(private readonly port: DriverPort) {}

  get isHolding(): boolean {
    return this.heldBytes > 0;
  }

  /** Notes a write. Returns true if it cannot fail, and must be given to `add`. Otherwise all before it is stored. */
  accepts(ino: InodeNumber, byteOffset: number, byteCount: number, mayGather: boolean): boolean {
    const continues = ino === this.ino && byteOffset === this.runEnd;
    const isWanted =
      mayGather && continues && byteCount <= MAX_PIECE_BYTES && byteOffset - this.runStart >= MIN_RUN_BYTES;
    const { files } = this.port.fs;
    if (isWanted && files.isSureToTake(ino, byteOffset - this.heldBytes, this.heldBytes + byteCount)) return true;
    this.store();
    if (!continues) this.runStart = byteOffset;
    this.ino = ino;
    this.runEnd = byteOffset + byteCount;
    return false;
  }

  add(data: Buffer): void {
    const blockBefore = Math.floor(this.runEnd / BLOCK_BYTES);
    this.bytes.set(data, this.heldBytes);
    this.heldBytes += data.length;
    this.runEnd += data.length;
    if (Math.floor(this.runEnd / BLOCK_BYTES) > blockBefore) this.store();
  }

  /** Never throws: the request that comes next has nothing to do with these bytes. */
  store(): void {
    const { heldBytes } = this;
    if (heldBytes === 0) return;
    this.heldBytes = 0;
    try {
      this.port.fs.files.storeAccepted(this.ino, this.bytes.subarray(0, heldBytes), this.runEnd - heldBytes);
    } catch (error) {
      this.port.log.bug(`storing the gathered writes of inode ${this.ino}`, error);
    }
  }
}
