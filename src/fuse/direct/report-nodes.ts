import type { ControlDirectory } from '../../control/control-directory.js';
import type { InodeNumber } from '../../state/driver-port.js';
import type { KernelCache } from './kernel-cache.js';
import type { KernelStat } from './wire/reply.js';
import { INODE_NUMBERS } from './wire/request.js';

/** Keeps node ids below 2^53. */
const SERIAL_NUMBERS = 2 ** 20;

interface Opened {
  readonly handle: number;
  readonly isCached: boolean;
}

interface ReportNode {
  /** The largest size that the kernel was given. */
  maxSize: number;
  /** The node's opens share it. */
  snapshot?: Opened & { readonly size: number; opens: number };
}

/**
 * Gives each lookup of a report a node id of its own, and so each open an inode with its own size and page cache.
 * A snapshot is then read like any file. Bypassing the cache would not do: `sendfile` stops at the inode's size, and
 * from Linux 6.5 uses the cache anyway, and io_uring on recent kernels does not advance the position.
 *
 * A node is opened again only through `/proc/PID/fd` or a bind mount of the file itself. `ctl` keeps one inode, so that
 * it can be locked, and hidden under a mount.
 */
export class ReportNodes {
  private readonly nodes = new Map<number, ReportNode>();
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
    this.nodes.set(nodeId, { maxSize: 0 });
    return { ...this.stat(ino, nodeId), nodeId };
  }

  forget(nodeId: number): void {
    this.nodes.delete(nodeId);
  }

  /**
   * For any control file. A node that is not open shows the size of the report's other opens, except with the write-back
   * cache, where the kernel never lowers a size.
   */
  stat(ino: InodeNumber, nodeId: number): KernelStat {
    const node = this.nodes.get(nodeId);
    const size = node?.snapshot?.size ?? (node && this.kernelCache.hasWritebackCache ? 0 : undefined);
    const stat = this.control.stat(ino, size);
    if (node) node.maxSize = Math.max(node.maxSize, stat.size);
    return { ...stat, isVolatile: true };
  }

  /** Call before an `OPEN` of any control file is answered, with the handle that was opened for it. */
  open(ino: InodeNumber, nodeId: number, handle: number): Opened {
    const node = this.nodes.get(nodeId);
    if (node?.snapshot) {
      this.control.close(handle);
      node.snapshot.opens++;
      return node.snapshot;
    }
    const size = this.control.file(handle).size ?? 0;
    if (size > 0 && (node || this.control.openCount(ino) === 1)) this.kernelCache.announceSize(nodeId, size);
    if (!node) return { handle, isCached: false };
    // Where a short read does not lower the size, as on Linux 5.4, the cache would fill the difference with zeros.
    const isCached = size >= node.maxSize;
    node.maxSize = Math.max(node.maxSize, size);
    node.snapshot = { handle, isCached, size, opens: 1 };
    return node.snapshot;
  }

  release(nodeId: number, handle: number): void {
    const node = this.nodes.get(nodeId);
    if (node?.snapshot) {
      if (--node.snapshot.opens > 0) return;
      node.snapshot = undefined;
    }
    this.control.close(handle);
  }
}
