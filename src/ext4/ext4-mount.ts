/**
 * Builds the layers of `--fs ext4`, and takes them down again:
 *
 *   mount point  <-  ext4  <-  loop device  <-  the image, one file of a FUSE mount that is in no mount table
 *
 * Each layer is kept only by the one above it or by a descriptor. So whenever the daemon is killed, all that can stay
 * behind is the mount point's ext4, and unmounting that ends the rest.
 */
import { closeSync, constants, openSync, writeFileSync } from 'node:fs';
import createDebug from 'debug';
import { reasonOf, withContext } from '../base/errors.js';
import { PAGE_SIZE } from '../base/units.js';
import { ROOT } from '../fs/inode-table.js';
import { S_IFREG } from '../fs/mode.js';
import type { Connection, ControlFactory } from '../fuse/connection.js';
import { connectDirect } from '../fuse/direct/driver.js';
import { type Addon, addon } from '../host/addon.js';
import { cStrings } from '../host/addon-calls/mount.js';
import { systemError } from '../host/children.js';
import { fuseRootOf, imageNameFor, isOwnerAlive } from '../host/ext4-image.js';
import { ext4OwnerOf, mountAt, mountTable } from '../host/mount-table.js';
import { driverPort } from '../state/driver-port.js';
import type { MountState } from '../state/mount-state.js';
import { Ext4Helper, type Root } from './helper.js';
import { imageBlocksWithin, planLayout } from './layout.js';
import { type LoopDevice, removeUnusedLoopDevices, takeLoopDevice } from './loop-device.js';
import {
  avoidInodePreallocation,
  dirtyLimitPath,
  hasSysResource,
  limitDirtyPages,
  planMemorySafety,
} from './memory-safety.js';
import { makeFileSystem } from './mkfs.js';
import { ext4Options, mountAttributes } from './mount-options.js';
import { MountedExt4, mostImagePages } from './mounted-ext4.js';
import { requireExt4Support } from './requirements.js';
import { WriteReserve } from './write-reserve.js';

const debug = createDebug('swapfs:ext4');

/** A merge reads from many files at once. In little memory, a long read-ahead is evicted before it is used. */
const READ_AHEAD_SHARE = 1 / 512;
const [MIN_READ_AHEAD_KIB, MAX_READ_AHEAD_KIB] = [512, 2048];
/** How many blocks ext4 sets aside at a time for one processor's allocations. */
const MOST_PREALLOCATED_BLOCKS = 1024;
/** With more unwritten blocks than this, an ending mount is shut down rather than written back. The kernel logs that. */
const MOST_BLOCKS_TO_WRITE_BACK = 8192;

export interface Ext4Plan {
  /** What `df` is to show. Without it, ext4 takes the whole capacity. */
  readonly sizePages: number | undefined;
  readonly maxFiles: number | undefined;
  readonly root: Root;
  /** What the mount table is to show in place of the loop device. `mount -a` knows its fstab line by it. */
  readonly source: string | undefined;
  /** The generic mount flags that are on, such as `noexec`. */
  readonly flags: readonly string[];
}

function readAheadKib(memoryBytes: number): number {
  const kib = 2 ** Math.floor(Math.log2((memoryBytes * READ_AHEAD_SHARE) / 1024));
  return Math.min(MAX_READ_AHEAD_KIB, Math.max(MIN_READ_AHEAD_KIB, kib));
}

function mountFuse(calls: Addon, device: number): number {
  const owner = [`user_id=${process.getuid?.()}`, `group_id=${process.getgid?.()}`];
  const options = [`fd=${device}`, `rootmode=${constants.S_IFDIR.toString(8)}`, ...owner, 'default_permissions'];
  // The loop device's threads are not the owner's.
  const root = calls.mountDetached(cStrings('fuse'), cStrings(...options, 'allow_other', 'subtype=swapfs', ''));
  if (root < 0) throw withContext(systemError(-root), 'the kernel refused the FUSE mount for the image');
  return root;
}

export class Ext4Mount {
  private readonly calls = addon as Addon;
  private readonly isIoFlusher = this.calls.getIoFlusher() === 1;
  private readonly safety = planMemorySafety(this.isIoFlusher);
  private readonly device = openSync('/dev/fuse', constants.O_RDWR | constants.O_NONBLOCK);
  private readonly fuseRoot = mountFuse(this.calls, this.device);
  private readonly connectionId = this.calls.minorOfMount(this.fuseRoot);
  private readonly reserve = this.safety.needsWriteReserve
    ? new WriteReserve(this.calls, this.device, this.connectionId)
    : undefined;
  // It is last because it keeps this process alive until `end`.
  private readonly helper = new Ext4Helper(this.calls);
  private connection: Connection | undefined;
  private loop: LoopDevice | undefined;
  private mounted: MountedExt4 | undefined;

  /** This forks child processes, so do it before the pool and the buffers are made. */
  static async prepare(plan: Ext4Plan): Promise<Ext4Mount> {
    return new Ext4Mount(plan, await requireExt4Support());
  }

  private constructor(
    private readonly plan: Ext4Plan,
    private readonly mke2fs: string,
  ) {
    // It is never closed. If this process is the last of its mount namespace when it is killed, the kernel would
    // otherwise unmount ext4 before it closes /dev/fuse, and wait for ever.
    openSync('/proc/self/ns/mnt', 'r');
  }

  /** Returns a promise of the unmount. `end` must follow, even if this fails. */
  async start(state: MountState, makeControl: ControlFactory): Promise<{ gone: Promise<void> }> {
    const { calls, helper, mke2fs, plan, safety, fuseRoot: descriptor } = this;
    const capacity = mostImagePages(state);
    const layout = planLayout(Math.min(plan.sizePages ?? capacity, capacity), plan.maxFiles);
    const blockCount = imageBlocksWithin(layout, capacity);
    state.vm.reservations.promisedPages = blockCount;

    const options = { mountFlags: [], writebackCache: false, backsBlockDevice: true };
    const connection = connectDirect(
      this.reserve?.calls ?? calls,
      this.device,
      driverPort(state),
      makeControl,
      options,
    );
    this.connection = connection;
    const [controlRoot, name] = [
      fuseRootOf({ pid: process.pid, descriptor }),
      imageNameFor(descriptor, this.connectionId),
    ];
    const image = state.fs.tree.create(ROOT, name, { mode: S_IFREG | 0o600, uid: 0, gid: 0 });
    state.fs.files.truncate(image, blockCount * PAGE_SIZE);
    await makeFileSystem(mke2fs, `${controlRoot}/${name}`, layout, blockCount);
    debug('made %d blocks with %o and %o', blockCount, layout, safety);

    const loop = await takeLoopDevice(calls, (free) =>
      helper.attach(`${controlRoot}/${name}`, free, plan.source, ext4Options(plan.flags)),
    );
    this.loop = loop;
    const released = new Promise<void>((resolve) => {
      state.fs.files.onRelease = () => state.fs.inodes.openCount(image) === 0 && resolve();
    });
    loop.requireDiscard();
    limitDirtyPages(loop, safety);
    writeFileSync(`${loop.directory}/bdi/read_ahead_kb`, String(readAheadKib(state.vm.io.pressure.memoryBytes)));
    // Requests then complete on the caller's processor. On the daemon's they would need a switch to ksoftirqd.
    writeFileSync(`${loop.directory}/queue/rq_affinity`, '2');
    this.reserve?.start(image, dirtyLimitPath(loop), safety.dirtyBytes as number);
    // This comes after the write reserve, which has first call on `ulimit -l`.
    const lockResult = calls.lockUsedCode();
    if (lockResult < 0)
      state.log.write(
        `cannot lock the daemon's code (${reasonOf(systemError(-lockResult))}); it may stall if memory runs out`,
      );
    debug('attached %s', loop.path);

    const { mountPoint } = state.settings;
    await helper.mount(mountPoint, plan.root, mountAttributes(plan.flags)).catch((error: unknown) => {
      throw withContext(error, `the kernel refused to mount ext4 at ${mountPoint}`);
    });
    const directory = `/sys/fs/ext4/${loop.name}`;
    if (!this.isIoFlusher) avoidInodePreallocation(directory);
    writeFileSync(`${directory}/mb_group_prealloc`, String(Math.min(MOST_PREALLOCATED_BLOCKS, layout.groupBlocks / 4)));
    this.mounted = new MountedExt4(state, {
      helper,
      image,
      layout,
      controlRoot,
      directory,
      canGrow: hasSysResource(calls),
    });
    state.upper = this.mounted;
    await this.mounted.start();
    return { gone: Promise.race([released, connection.gone]) };
  }

  /** Unmounts even a busy ext4, whose users then get errors. */
  async end(): Promise<void> {
    const { helper, mounted } = this;
    mounted?.stop();
    await mounted?.refresh();
    if (mounted && mounted.unstoredBlocks > MOST_BLOCKS_TO_WRITE_BACK) await helper.shutDown().catch(() => undefined);
    for (const point of this.mountPoints()) await helper.unmount(point).catch(() => undefined);
    await helper.end();
    debug('the write reserve was needed %d times', this.reserve?.stop() ?? 0);
    await this.connection?.close();
    // These are left if the helper was killed. Without the connection, an unmount cannot wait for this thread.
    for (const point of this.mountPoints()) this.calls.detach(cStrings(point));
    closeSync(this.fuseRoot);
    await this.loop?.remove();
    await removeUnusedLoopDevices(this.calls);
  }

  /** Where our ext4 is the topmost mount, last first. It may have been moved, or bound to other places. */
  private *mountPoints(): Generator<string> {
    for (const entry of mountTable().reverse()) {
      const owner = ext4OwnerOf(entry);
      const isOurs = owner?.pid === process.pid && isOwnerAlive(owner);
      if (isOurs && entry.device === mountAt(entry.point)?.device) yield entry.point;
    }
  }
}
