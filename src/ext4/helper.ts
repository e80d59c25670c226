/** The daemon's side of the process that calls into the loop device and ext4. `ext4-helper.c` says why there is one. */
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { SwapfsError } from '../base/errors.js';
import type { Addon } from '../host/addon.js';
import { cStrings } from '../host/addon-calls/mount.js';
import { descriptorLimit, endOf, systemError } from '../host/children.js';
import type { LoopDevice } from './loop-device.js';

const ACTIONS = ['attach', 'mount', 'statfs', 'resize', 'shutDown', 'unmount'] as const;
const NUMBERS_BYTES = 5 * 8;
const TEXT_BYTES = 8192;
const ANSWER_FIELDS = 6;
const FILE_NAME = /^(?!\.\.?$)[^/]{1,64}$/;
const REAP_POLL_MS = 60_000;

export interface Ext4Usage {
  readonly blocks: number;
  readonly freeBlocks: number;
  readonly availableBlocks: number;
  readonly files: number;
  readonly freeFiles: number;
}

export interface Root {
  readonly uid: number;
  readonly gid: number;
  readonly mode: number;
}

/** Requests run one at a time, in order. Each rejects with a system error, or with `EPIPE` if the helper has gone. */
export class Ext4Helper {
  private readonly socket: Socket;
  private readonly ended: Promise<unknown>;
  private readonly waiting: { resolve(answer: number[]): void; reject(error: Error): void }[] = [];
  private unread: Buffer = Buffer.alloc(0);

  /** Start it while this process is small: the child keeps a copy of every page that changes afterwards. */
  constructor(addon: Addon) {
    const [ours, theirs] = addon.socketPair();
    const pid = addon.startExt4Helper(theirs, descriptorLimit());
    closeSync(theirs);
    this.socket = new Socket({ fd: ours }).on('error', () => undefined);
    if (pid < 0) {
      this.socket.destroy();
      throw systemError(-pid);
    }
    this.ended = endOf(addon, pid, REAP_POLL_MS);
    this.socket.on('data', (bytes: Buffer) => this.receive(bytes));
    this.socket.on('close', () => {
      for (const { reject } of this.waiting.splice(0)) reject(helperGone());
    });
  }

  /** The device lets go of the image by itself once neither the helper nor ext4 needs it. */
  async attach(
    image: string,
    loop: LoopDevice,
    source: string | undefined,
    mountOptions: readonly string[],
  ): Promise<void> {
    const shown = source !== undefined && FILE_NAME.test(source) ? source : loop.path;
    await this.ask('attach', [], [image, loop.path, loop.backingFilePath, `source=${shown}`, ...mountOptions]);
  }

  async mount(mountPoint: string, { uid, gid, mode }: Root, attributes: number): Promise<void> {
    await this.ask('mount', [uid, gid, mode, attributes], [mountPoint]);
  }

  async statfs(): Promise<Ext4Usage> {
    const [blocks, freeBlocks, availableBlocks, files, freeFiles] = await this.ask('statfs');
    return { blocks, freeBlocks, availableBlocks, files, freeFiles };
  }

  /** Grows the image, the loop device and ext4. */
  async resize(blockCount: number): Promise<void> {
    await this.ask('resize', [blockCount]);
  }

  /** Makes ext4 drop what it has not written back, and fail every call from now on. */
  async shutDown(): Promise<void> {
    await this.ask('shutDown');
  }

  /** A lazy unmount. If nothing uses the mount, it returns when ext4 has written everything back. */
  async unmount(mountPoint: string): Promise<void> {
    await this.ask('unmount', [], [mountPoint]);
  }

  /** The helper shuts ext4 down if that is still in use, and exits. */
  async end(): Promise<void> {
    this.socket.end();
    // Nothing else may be left that keeps this process alive.
    const keepAlive = setInterval(() => undefined, REAP_POLL_MS);
    await this.ended.finally(() => clearInterval(keepAlive));
  }

  private ask(action: (typeof ACTIONS)[number], numbers: number[] = [], texts: string[] = []): Promise<number[]> {
    const request = Buffer.alloc(NUMBERS_BYTES + TEXT_BYTES);
    const text = cStrings(...texts, '');
    if (text.length > TEXT_BYTES) return Promise.reject(new SwapfsError('ENAMETOOLONG', 'the path is too long'));
    if (!this.socket.writable) return Promise.reject(helperGone());
    new Float64Array(request.buffer, request.byteOffset).set([ACTIONS.indexOf(action), ...numbers]);
    text.copy(request, NUMBERS_BYTES);
    this.socket.write(request);
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  private receive(bytes: Buffer): void {
    this.unread = Buffer.concat([this.unread, bytes]);
    for (const size = ANSWER_FIELDS * 8; this.unread.length >= size; this.unread = this.unread.subarray(size)) {
      const [errno, ...answer] = new Float64Array(Uint8Array.from(this.unread.subarray(0, size)).buffer);
      const caller = this.waiting.shift();
      if (errno === 0) caller?.resolve(answer);
      else caller?.reject(systemError(errno));
    }
  }
}

function helperGone(): SwapfsError {
  return new SwapfsError('EPIPE', "the daemon's helper process, swapfs-ext4, has ended");
}
