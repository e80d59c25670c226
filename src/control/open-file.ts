import { SwapfsError } from '../base/errors.js';
import { formatBytes } from '../base/size.js';

const MAX_HELD_BYTES = 256 << 20;

/** One open of a control file. */
export interface OpenControlFile {
  /** The length of the content, while that is known. */
  readonly size?: number;
  read(byteOffset: number, byteCount: number, signal?: AbortSignal): Promise<Buffer>;
  /** `bytes` is valid only until the first `await`. */
  write(bytes: Buffer, signal?: AbortSignal, callerPid?: number): Promise<void>;
  close(): void;
}

/** Bounds the memory that snapshots take while their files are open. */
export class HeldBytes {
  private total = 0;

  constructor(private readonly limitBytes: number = MAX_HELD_BYTES) {}

  hold(byteCount: number): void {
    if (this.total + byteCount > this.limitBytes) {
      throw new SwapfsError('ENOMEM', `open reports may hold ${formatBytes(this.limitBytes)}; close some`);
    }
    this.total += byteCount;
  }

  letGo(byteCount: number): void {
    this.total -= byteCount;
  }
}
