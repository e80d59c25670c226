/**
 * fuse-native 2.2.6, used below its JS wrapper. The version is pinned because this file depends on its insides.
 *
 * The wrapper cannot pass `big_writes` or `use_ino`, drops the handle of `fgetattr`, turns a link count of 0 into 1,
 * detaches a request's buffer after 15 s, and unmounts with a shell command built from the path. Going below it
 * avoids all of that. The faults that are in the C part are worked around here.
 */
import { closeSync, existsSync, constants as fileConstants, openSync, readSync } from 'node:fs';
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { reasonOf, SwapfsError } from '../../base/errors.js';

/** The binding's C structure for one request. Passing it to `answer` ends the request. */
export type NativeRequest = Buffer;

type NativeHandler = (request: NativeRequest, opcode: number, ...args: never[]) => void;
type Signal = (request: NativeRequest, result: number, ...values: unknown[]) => void;

const require = createRequire(import.meta.url);

const HANDLER_SLOTS = 35;
const MAX_PATH_BYTES = 1023;

// Offsets into `fuse_thread_locals_t`, on 64-bit machines.
const FILE_INFO_POINTER = 48;
const ACCESS_TIME = 104;
const MODIFICATION_TIME = 112;
/** In libfuse 2.9's `fuse_file_info`, the word of flag bits lies this far before the handle. */
const FLAGS_BEFORE_HANDLE = 4n;
/** The offsets of `flags` and `writepage` in it. */
const OPEN_FLAGS = 0n;
const WRITEPAGE = 16n;
const DIRECT_IO = 1;
const KEEP_CACHE = 2;

/** From `<dlfcn.h>`: the library stays loaded after `dlclose`. Node has no name for it. */
const RTLD_NODELETE = 0x1000;

/**
 * The binding needs `libfuse.so.2` and ships it, but does not tell the dynamic linker where. Once that copy is loaded
 * the linker uses it, so the system needs none, and the offsets above always meet the same libfuse.
 */
function loadShippedLibfuse(path: string): void {
  try {
    process.dlopen({ exports: {} }, path, constants.dlopen.RTLD_NOW | RTLD_NODELETE);
  } catch (error) {
    // Node loads the library, finds that it is not an addon, and closes it again.
    if (!reasonOf(error).includes('did not self-register')) throw error;
  }
}

/** Where the prebuilt binding is: in its package, or in the copy that `native-deps/keep-fuse-native.mjs` made. */
function prebuiltDirectory(): string {
  try {
    return join(dirname(require.resolve('fuse-native')), 'prebuilds/linux-x64');
  } catch {
    const kept = fileURLToPath(new URL('../../../native-deps/build/fuse-native', import.meta.url));
    if (existsSync(kept)) return kept;
    throw new Error('its optional npm package is not installed');
  }
}

function loadNative(): Record<string, unknown> {
  if (process.arch !== 'x64') throw new Error(`it exists for x86-64 only, and this machine is ${process.arch}`);
  const directory = prebuiltDirectory();
  loadShippedLibfuse(join(directory, 'libfuse.so'));
  return require(join(directory, 'node.napi.node'));
}

export class Binding {
  private readonly native: Record<string, unknown>;
  private readonly handlers = new Array<NativeHandler>(HANDLER_SLOTS).fill(() => undefined);
  private readonly implemented = new Uint32Array(HANDLER_SLOTS);
  /** The C side keeps raw pointers into these. */
  private readonly pinned: Buffer[] = [];
  private refusing = false;

  constructor() {
    try {
      this.native = loadNative();
    } catch (error) {
      throw new SwapfsError('ENOSYS', `fuse-native does not load: ${reasonOf(error).split('\n')[0]}`);
    }
  }

  /** The function that answers one kind of request, with a count or a negative errno. */
  signal(operation: string): Signal {
    return this.native[`fuse_native_signal_${operation}`] as Signal;
  }

  on(operation: string, handler: NativeHandler): void {
    const opcode = this.native[`op_${operation}`] as number;
    this.handlers[opcode] = (request, code, ...args) => this.refusing || handler(request, code, ...args);
    this.implemented[opcode] = 1;
  }

  /** libfuse's threads cannot be stopped. From now on their requests wait, and fail when the process exits. */
  refuseRequests(): void {
    this.refusing = true;
  }

  mount(mountPoint: string, options: readonly string[]): void {
    if (Buffer.byteLength(mountPoint) > MAX_PATH_BYTES) {
      throw new SwapfsError(
        'ENAMETOOLONG',
        `the fuse-native driver takes mount points of up to ${MAX_PATH_BYTES} bytes`,
      );
    }
    const allocate = (byteCount: number): Buffer => {
      const memory = Buffer.alloc(byteCount);
      this.pinned.push(memory);
      return memory;
    };
    const thread = allocate(this.native.sizeof_fuse_thread_t as number);
    const mount = this.native.fuse_native_mount as (...args: unknown[]) => void;
    try {
      mount(mountPoint, `-o${options.join(',')}`, thread, this, allocate, this.handlers, this.implemented);
    } catch {
      throw new SwapfsError('EIO', `libfuse could not mount ${mountPoint}; run "swapfs doctor"`);
    }
  }

  /** The binding passes the access time twice, so both are taken from the request. In milliseconds. */
  times(request: NativeRequest): [atime: number, mtime: number] {
    return [Number(request.readBigInt64LE(ACCESS_TIME)), Number(request.readBigInt64LE(MODIFICATION_TIME))];
  }

  /** Whether a `write` request is a write-back of mapped pages. In doubt it is, so that no page is lost in silence. */
  isWriteBack(request: NativeRequest): boolean {
    return this.fileInfo(request, WRITEPAGE) !== 0;
  }

  /** The open flags of a `create` request. In doubt they allow a mapping. */
  createFlags(request: NativeRequest): number {
    return this.fileInfo(request, OPEN_FLAGS) ?? fileConstants.O_RDWR;
  }

  /** A field of `fuse_file_info` that the binding does not pass on. It is read from our own memory, which is slow. */
  private fileInfo(request: NativeRequest, offset: bigint): number | undefined {
    const field = Buffer.alloc(4);
    let memory: number | undefined;
    try {
      memory = openSync('/proc/self/mem', 'r');
      readSync(memory, field, 0, field.length, request.readBigUInt64LE(FILE_INFO_POINTER) + offset);
      return field.readInt32LE();
    } catch {
      return undefined;
    } finally {
      if (memory !== undefined) closeSync(memory);
    }
  }

  /**
   * Makes the file that an `open` request is opening bypass the kernel's cache. The binding offers that only for the
   * whole mount, which breaks shared `mmap`; and through the cache, two readers of a report would see each other's
   * snapshot.
   */
  bypassKernelCache(request: NativeRequest): void {
    this.setOpenFlags(request, DIRECT_IO);
  }

  /** Makes an `open` leave the kernel's cache of the file as it is. */
  keepKernelCache(request: NativeRequest): void {
    this.setOpenFlags(request, KEEP_CACHE);
  }

  /**
   * The binding's one write into `fuse_file_info` is the handle. So it is given a decoy request whose pointer is moved
   * back to put that write on the flag bits. The real answer, which must follow, then sets the handle.
   */
  private setOpenFlags(request: NativeRequest, flags: number): void {
    const decoy = Buffer.alloc(request.length);
    decoy.writeBigUInt64LE(request.readBigUInt64LE(FILE_INFO_POINTER) - FLAGS_BEFORE_HANDLE, FILE_INFO_POINTER);
    this.signal('open')(decoy, 0, flags);
  }
}
