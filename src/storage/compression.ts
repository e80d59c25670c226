/** LZ4 and zstd from the system's libraries, run by the addon on other threads. */
import { SwapfsError } from '../base/errors.js';
import { PAGE_SIZE, SWAP_BLOCK_PAGES } from '../base/units.js';
import { type Addon, addon, addonProblem } from '../host/addon.js';
import { installHint } from '../host/packages.js';

export type CompressMode = 'off' | 'auto' | 'lz4' | 'zstd';

/** How a pack is encoded. The numbers are also the addon's. */
export const Method = { none: 0, lz4: 1, zstd: 2 } as const;
export type Method = (typeof Method)[keyof typeof Method];
export const METHOD_NAMES = ['none', 'lz4', 'zstd'] as const;

const LIBRARIES = { lz4: 'liblz4.so.1', zstd: 'libzstd.so.1' } as const;

const PACK_BYTES = SWAP_BLOCK_PAGES * PAGE_SIZE;

/** Room for one pack in both forms. From a start until `finish` or `cancel`, its output must be left alone. */
export interface PackBuffer {
  readonly plain: Buffer;
  readonly packed: Buffer;
  /** The output must take at least one page less than the input. */
  startCompressing(method: Method, pageCount: number, onThisThread: boolean): void;
  startExpanding(method: Method, byteCount: number, onThisThread: boolean): void;
  isDone(): boolean;
  /** Waits, and returns the size of the output: 0 if it did not fit, or the input was malformed. */
  finish(): number;
  cancel(): void;
}

export interface Compression {
  readonly mode: CompressMode;
  /** Those that the mode allows and the machine has. */
  readonly methods: readonly Method[];
  createBuffer(): PackBuffer;
}

class AddonPackBuffer implements PackBuffer {
  readonly plain = Buffer.allocUnsafeSlow(PACK_BYTES);
  readonly packed = Buffer.allocUnsafeSlow(PACK_BYTES);
  private readonly task: object;

  constructor(private readonly calls: Addon) {
    this.task = calls.createPackTask(this.plain, this.packed);
  }

  startCompressing(method: Method, pageCount: number, onThisThread: boolean): void {
    const byteCount = pageCount * PAGE_SIZE;
    this.calls.startPackTask(this.task, method, 0, byteCount, byteCount - PAGE_SIZE, Number(onThisThread));
  }

  startExpanding(method: Method, byteCount: number, onThisThread: boolean): void {
    this.calls.startPackTask(this.task, method, 1, byteCount, PACK_BYTES, Number(onThisThread));
  }

  isDone(): boolean {
    return this.calls.isPackTaskDone(this.task) === 1;
  }

  finish(): number {
    return this.calls.finishPackTask(this.task, 1);
  }

  cancel(): void {
    this.calls.finishPackTask(this.task, 0);
  }
}

/** Why a library cannot be used, if it cannot. */
export function compressorProblem(name: keyof typeof LIBRARIES): string | undefined {
  const fileName = LIBRARIES[name];
  if (!addon) return `${addonProblem}; see "swapfs doctor"`;
  if (addon.loadCompressor(Method[name], fileName)) return undefined;
  return `${fileName} does not load; ${installHint(name)}`;
}

/** A missing library is an error when it was named. Under `auto` it is a notice. */
export function loadCompression(mode: CompressMode, notify: (message: string) => void): Compression {
  const methods: Method[] = [];
  for (const name of ['lz4', 'zstd'] as const) {
    if (mode !== name && mode !== 'auto') continue;
    const problem = compressorProblem(name);
    if (problem === undefined) methods.push(Method[name]);
    else if (mode === name) throw new SwapfsError('ENOSYS', `cannot compress with ${name}: ${problem}`);
    else if (addon) notify(`not compressing with ${name}: ${problem}`);
  }
  if (mode === 'auto' && !addon) notify(`not compressing: ${addonProblem}`);
  return { mode, methods, createBuffer: () => new AddonPackBuffer(addon as Addon) };
}
