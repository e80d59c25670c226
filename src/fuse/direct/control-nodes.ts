import { SwapfsError } from '../../base/errors.js';
import type { ControlDirectory } from '../../control/control-directory.js';
import type { InodeNumber } from '../../state/driver-port.js';
import type { KernelCache } from './kernel-cache.js';
import type { KernelStat } from './wire/reply.js';
import { INODE_NUMBERS } from './wire/request.js';

/** Keeps node ids below 2^53. */
const SERIAL_NUMBERS = 2 ** 20;

interface ControlNode {
  /** The largest size that the kernel was given. */
  maxSize: number;
  size: number;
  opens: number;
  /** The snapshot that the node's read-only opens share. */
  snapshot?: { readonly handle: number; readonly isCached: boolean; opens: number };
}

/**
 * Gives each lookup of a control file a node id of its own, and so each open an inode with its own size and page cache.
 * A snapshot is then read like any file. Bypassing the cache would not do: `sendfile` stops at the inode's size, and
 * before Linux 6.5 uses the cache anyway, and io_uring on recent kernels does not advance the position.
 *
 * A node is opened again only through `/proc/PID/fd` or a bind mount of the file itself.
 */
export class ControlNodes {
  private readonly nodes = new Map<number, ControlNode>();
  /** For each handle that bypasses the cache, the offset of its last read, if that gave bytes and no write followed. */
  private readonly lastOffsets = new Map<number, number | undefined>();
  private serial = 0;

  constructor(
    private readonly control: ControlDirectory,
    private readonly kernelCache: KernelCache,
  ) {}

  /** The answer to a lookup by name. */
  lookUp(ino: InodeNumber): KernelStat {
    let nodeId: number;
    do {
      this.serial = (this.serial % SERIAL_NUMBERS) + 1;
      nodeId = this.serial * INODE_NUMBERS + ino;
    } while (this.nodes.has(nodeId));
    this.nodes.set(nodeId, { maxSize: 0, size: 0, opens: 0 });
    return { ...this.stat(ino, nodeId), nodeId };
  }

  forget(nodeId: number): void {
    this.nodes.delete(nodeId);
  }

  stat(ino: InodeNumber, nodeId: number): KernelStat {
    return { ...this.control.stat(ino, this.nodes.get(nodeId)?.size ?? 0), isVolatile: true };
  }

  /** Call before an `OPEN` is answered, with the handle that was opened for it. Returns the one to answer with. */
  open(nodeId: number, handle: number, isReadOnly: boolean): { handle: number; isCached: boolean } {
    const node = this.nodes.get(nodeId);
    if (!node) return { handle, isCached: false };
    node.opens++;
    if (node.snapshot && isReadOnly) {
      this.control.close(handle);
      node.snapshot.opens++;
      return node.snapshot;
    }
    if (!node.snapshot) {
      node.size = this.control.file(handle).size ?? 0;
      node.maxSize = Math.max(node.maxSize, node.size);
      if (node.size > 0) this.kernelCache.announceSize(nodeId, node.size);
    }
    // With the write-back cache the kernel never lowers a size, and would fill the difference with zeros.
    const isCached = isReadOnly && !(this.kernelCache.hasWritebackCache && node.size < node.maxSize);
    if (isReadOnly) node.snapshot = { handle, isCached, opens: 1 };
    if (!isCached) this.lastOffsets.set(handle, undefined);
    return { handle, isCached };
  }

  release(nodeId: number, handle: number): void {
    const node = this.nodes.get(nodeId);
    if (node && --node.opens === 0) node.size = 0;
    if (node?.snapshot?.handle === handle) {
      if (--node.snapshot.opens > 0) return;
      node.snapshot = undefined;
    }
    this.lastOffsets.delete(handle);
    this.control.close(handle);
  }

  /**
   * Call before a read is answered. Past the cache, io_uring would get the same bytes for ever, and its request looks like
   * any other. So there a read that repeats the last one is refused.
   */
  requireProgress(handle: number, byteOffset: number, byteCount: number): void {
    if (!this.lastOffsets.has(handle)) return;
    if (this.lastOffsets.get(handle) === byteOffset) throw new SwapfsError('ESPIPE');
    this.lastOffsets.set(handle, byteCount > 0 ? byteOffset : undefined);
  }

  /** A write changes what there is to read. */
  noteWrite(handle: number): void {
    if (this.lastOffsets.has(handle)) this.lastOffsets.set(handle, undefined);
  }
}
