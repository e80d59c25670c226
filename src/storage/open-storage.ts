/** The rules for taking a path as a swap file. Nothing is written until every one of them has passed. */
import { type BigIntStats, constants } from 'node:fs';
import { type FileHandle, open, readFile, stat, statfs, unlink } from 'node:fs/promises';
import { constants as osConstants } from 'node:os';
import { codeOf, SwapfsError, withContext } from '../base/errors.js';
import { formatBytes } from '../base/size.js';
import { PAGE_SIZE, pageOf } from '../base/units.js';
import { addon } from '../host/addon.js';
import { tryLock } from '../host/file-lock.js';
import { mountAround, mountTable } from '../host/mount-table.js';
import { destinationOf, isWithin } from '../host/real-path.js';
import { BufferedStorage } from './buffered-storage.js';
import type { DirectIo } from './direct/direct-io.js';
import { DirectStorage } from './direct/direct-storage.js';
import { type DiskLayout, type DiskStorage, SECTOR_BYTES } from './disk-storage.js';
import { decodeSignature, encodeSignature, type Signature, signatureOffset } from './signature.js';
import type { SwapSpec } from './swap-spec.js';

const { O_CREAT, O_DIRECT, O_EXCL, O_NOFOLLOW, O_RDWR } = constants;
const SCAN_BYTES = 1 << 20;
/** tmpfs and ramfs, as `statfs` names them. */
const RAM_FILESYSTEMS: readonly number[] = [0x01021994, 0x858458f6];
const OVERLAYFS = 0x794c7630;

export interface DirectIoRules {
  /** Whether a file that refuses `O_DIRECT` is refused. If not, it uses the kernel's cache. */
  readonly isRequired: boolean;
  /** The mount's buffers, which are made at the first call. */
  readonly buffers: () => DirectIo;
}

export interface OpenRules {
  /** Asks for direct I/O, except on tmpfs. */
  readonly direct?: DirectIoRules;
  /** Allows block devices. */
  readonly force?: boolean;
  /** With `false`, freed slots keep their disk blocks. */
  readonly discard?: boolean;
  /** Whether pages will be compressed, which makes a swap file in RAM worth having. */
  readonly compresses?: boolean;
  /** The mount that the file is for. Once it is live, `devices` lists every swapfs mount. */
  readonly mount?: { readonly point: string; readonly devices?: readonly bigint[] };
  /** Throws if the mount cannot take a file with that many slots. */
  readonly admit: (slotCount: number) => void;
  readonly warn: (message: string) => void;
}

/** A path that has passed every rule and is locked, but is as yet unchanged unless we created it. */
interface SwapClaim {
  readonly slotCount: number;
  /** Sizes and signs the file. If that fails, the claim is abandoned. */
  commit(): Promise<DiskStorage>;
  abandon(): Promise<void>;
}

async function claimSwapStorage(spec: SwapSpec, rules: OpenRules): Promise<SwapClaim> {
  const context = `cannot use ${spec.path} as a swap file`;
  let opened: Opened | undefined;
  try {
    const path = await resolveOutsideMount(spec.path, rules.mount);
    opened = await openOrCreate(path, spec, rules);
    const claimed = opened;
    const { layout, oldBytes, signed } = await examine(claimed, spec, rules);
    rules.admit(layout.slotCount);
    if (rules.direct && !layout.isInRam) claimed.directHandle = await openDirect(claimed, rules.direct);
    return {
      slotCount: layout.slotCount,
      abandon: () => abandon(claimed),
      commit: async () => {
        try {
          await prepare(claimed, layout, signed, rules);
          return await createStorage(claimed, layout, signed && layout.type === 'partition', rules);
        } catch (error) {
          if (layout.type === 'file') await claimed.handle.truncate(oldBytes).catch(() => undefined);
          await abandon(claimed);
          throw withContext(error, context);
        }
      },
    };
  } catch (error) {
    if (opened) await abandon(opened);
    throw withContext(error, context);
  }
}

export async function openSwapStorage(spec: SwapSpec, rules: OpenRules): Promise<DiskStorage> {
  return (await claimSwapStorage(spec, rules)).commit();
}

/** Adds several swap files. If one is refused, none of them has been changed. */
export async function addSwapFiles(
  space: { add(storage: DiskStorage, priority: number): unknown },
  specs: readonly SwapSpec[],
  rules: OpenRules,
): Promise<void> {
  const claims: SwapClaim[] = [];
  let addressesAhead = 0;
  try {
    for (const spec of specs) {
      const claim = await claimSwapStorage(spec, { ...rules, admit: (slots) => rules.admit(addressesAhead + slots) });
      claims.push(claim);
      addressesAhead += claim.slotCount + 1;
    }
    for (const spec of specs) space.add(await (claims.shift() as SwapClaim).commit(), spec.priority);
  } finally {
    await Promise.all(claims.map((claim) => claim.abandon()));
  }
}

interface Opened {
  readonly path: string;
  readonly handle: FileHandle;
  readonly isNew: boolean;
  directHandle?: FileHandle;
}

async function abandon({ path, handle, isNew, directHandle }: Opened): Promise<void> {
  await directHandle?.close();
  if (isNew) await unlink(path).catch(() => undefined);
  await handle.close();
}

async function openDirect({ handle, path }: Opened, { isRequired }: DirectIoRules): Promise<FileHandle | undefined> {
  try {
    return await open(`/proc/self/fd/${handle.fd}`, O_RDWR | O_DIRECT);
  } catch (error) {
    if (codeOf(error) !== 'EINVAL') throw error;
    if (!isRequired) return undefined;
    throw new SwapfsError(
      'EINVAL',
      `the filesystem of ${path} refuses direct I/O (O_DIRECT), which --fs ext4 needs; ` +
        'put the swap file on another disk, or use --fs native',
    );
  }
}

async function createStorage(
  { handle, directHandle }: Opened,
  layout: DiskLayout,
  holdsOldData: boolean,
  { direct }: OpenRules,
): Promise<DiskStorage> {
  const storage =
    direct && directHandle
      ? new DirectStorage(handle, layout, holdsOldData, directHandle, direct.buffers())
      : new BufferedStorage(handle, layout, holdsOldData);
  await storage.holdPath();
  return storage;
}

function inUse(path: string): SwapfsError {
  return new SwapfsError('EBUSY', `${path} is already in use, by this mount or by something else; name another path`);
}

/**
 * Resolves a path that must not lead into a swapfs mount. Only the mount table is asked: a request to our own mount
 * could never be answered if the daemon were killed meanwhile.
 */
export async function resolveOutsideMount(path: string, mount: OpenRules['mount']): Promise<string> {
  const table = mount?.devices?.length ? mountTable() : [];
  const refuseInside = (reached: string): void => {
    if (mount && isWithin(reached, mount.point)) {
      throw new SwapfsError('EINVAL', `${path} is inside the mount itself; put the swap file on a disk`);
    }
    // This catches a way in through a bind mount, and through another mount that swaps to this one.
    const device = mountAround(reached, table)?.device;
    if (device === undefined || !mount?.devices?.includes(device)) return;
    throw new SwapfsError('EINVAL', `${path} is inside the mount or another swapfs mount; put the swap file on a disk`);
  };
  const resolved = await destinationOf(path, table.length > 0 ? refuseInside : undefined);
  refuseInside(resolved);
  return resolved;
}

async function openOrCreate(path: string, spec: SwapSpec, rules: OpenRules): Promise<Opened> {
  const found = await stat(path).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
  });
  if (found?.isBlockDevice() && !rules.force) {
    throw new SwapfsError('EPERM', `${path} is a block device; give --force to swap to it`);
  }
  if (found && !found.isFile() && !found.isBlockDevice()) {
    throw new SwapfsError('EINVAL', `${path} is neither a regular file nor a block device; name a file`);
  }
  if (!found && spec.slotCount === undefined) {
    throw new SwapfsError('ENOENT', `${path} does not exist; give a size to create it, as in ${spec.path}:1G`);
  }
  const flags = O_RDWR | O_NOFOLLOW | (found ? 0 : O_CREAT) | (found?.isFile() ? 0 : O_EXCL);
  const handle = await open(path, flags, 0o600).catch((error: unknown) => {
    throw ['EBUSY', 'EEXIST', 'ETXTBSY'].includes(codeOf(error) ?? '') ? inUse(path) : error;
  });
  const opened = { path, handle, isNew: !found };
  const locked = await tryLock(handle.fd).catch(async (error: unknown) => {
    await abandon(opened);
    throw error;
  });
  if (locked) return opened;
  // Whoever holds the lock owns the file now, even if we created it.
  await handle.close();
  throw inUse(path);
}

async function deviceBytes({ rdev }: BigIntStats): Promise<number> {
  const major = ((rdev >> 8n) & 0xfffn) | ((rdev >> 32n) & 0xfffff000n);
  const minor = (rdev & 0xffn) | ((rdev >> 12n) & 0xffffff00n);
  return Number(await readFile(`/sys/dev/block/${major}:${minor}/size`, 'latin1')) * SECTOR_BYTES;
}

async function readSignature({ handle, path }: Opened, byteCount: number): Promise<Signature | undefined> {
  if (byteCount < PAGE_SIZE) return undefined;
  const { buffer } = await handle.read(Buffer.alloc(PAGE_SIZE), 0, PAGE_SIZE, signatureOffset(byteCount));
  return decodeSignature(buffer, path);
}

async function isAllZeros(handle: FileHandle, stats: BigIntStats, byteCount: number): Promise<boolean> {
  const chunk = Buffer.alloc(SCAN_BYTES);
  const zeros = Buffer.alloc(SCAN_BYTES);
  for (let offset = 0; offset < byteCount; ) {
    const data = stats.isFile() && addon ? addon.seekData(handle.fd, offset) : offset;
    if (data === -osConstants.errno.ENXIO) break;
    offset = Math.max(offset, data);
    const { bytesRead } = await handle.read(chunk, 0, SCAN_BYTES, offset);
    if (bytesRead === 0) break;
    if (chunk.compare(zeros, 0, bytesRead, 0, bytesRead) !== 0) return false;
    offset += bytesRead;
  }
  return true;
}

async function examine(
  opened: Opened,
  spec: SwapSpec,
  rules: OpenRules,
): Promise<{ layout: DiskLayout; oldBytes: number; signed: boolean }> {
  const { path, handle } = opened;
  const stats = await handle.stat({ bigint: true });
  const type = stats.isFile() ? 'file' : 'partition';
  const oldBytes = type === 'file' ? Number(stats.size) : await deviceBytes(stats);
  const old = await readSignature(opened, oldBytes);
  if (!old && !(await isAllZeros(handle, stats, oldBytes))) {
    const remedy = type === 'file' ? 'name a new file, or delete this one' : 'zero it first, as with blkdiscard -z';
    throw new SwapfsError('EEXIST', `${path} holds data that is not swapfs's, so it was left untouched; ${remedy}`);
  }
  const slotCount = spec.slotCount ?? pageOf(oldBytes) - 1;
  const neededBytes = (slotCount + 1) * PAGE_SIZE;
  if (slotCount < 1 || (type === 'partition' && neededBytes > oldBytes)) {
    const remedy = type === 'file' ? `give a size, as in ${spec.path}:1G` : 'leave the size out to use all of it';
    throw new SwapfsError('EINVAL', `${path} is too small, at ${oldBytes} bytes; ${remedy}`);
  }
  if (type === 'file' && (stats.mode & 0o077n) !== 0n) {
    rules.warn(`other users have access to swap file ${path}; chmod 600 keeps its pages private`);
  }
  // A crashed mount's file is later released as its own unmount would have released it.
  const inherited = old?.inode === stats.ino ? old : undefined;
  const created = opened.isNew || (inherited?.created ?? false);
  const signature = { created, inode: stats.ino, originalBytes: inherited?.originalBytes ?? oldBytes };
  const byteCount = created ? neededBytes : Math.max(neededBytes, oldBytes);
  const filesystem = type === 'file' ? (await statfs(path)).type : 0;
  const isInRam = RAM_FILESYSTEMS.includes(filesystem);
  const isOnOverlay = filesystem === OVERLAYFS;
  if (isInRam && !rules.compresses) {
    rules.warn(`swap file ${path} is on tmpfs, so what it holds takes RAM; put it on a disk, or use --compress`);
  }
  const isPreallocated = !created && Number(stats.blocks) * SECTOR_BYTES >= slotCount * PAGE_SIZE;
  const discards = type === 'file' && !isPreallocated && Boolean(rules.discard ?? true);
  const layout = {
    path,
    type,
    slotCount,
    byteCount,
    signature,
    isInRam,
    isPreallocated,
    discards,
    isOnOverlay,
  } as const;
  return { layout, oldBytes, signed: old !== undefined };
}

async function prepare(
  { handle, isNew }: Opened,
  layout: DiskLayout,
  signed: boolean,
  rules: OpenRules,
): Promise<void> {
  if (layout.type === 'file') {
    // Drops what a crashed mount left. The file is all zeros until it is signed, so a crash here is harmless too.
    if (signed) await handle.truncate(0);
    await handle.truncate(layout.byteCount);
    if (signed && layout.isPreallocated) addon?.preallocate(handle.fd, 0, layout.byteCount);
    const [{ bavail, bsize, blocks: diskBlocks }, { blocks }] = await Promise.all([statfs(layout.path), handle.stat()]);
    // ramfs has no size.
    if (diskBlocks > 0 && layout.byteCount - blocks * SECTOR_BYTES > bavail * bsize) {
      rules.warn(
        `swap file ${layout.path} (${formatBytes(layout.byteCount)}) is larger than the free space of its disk ` +
          `(${formatBytes(bavail * bsize)}); the mount holds only what fits there`,
      );
    }
  }
  await handle.write(encodeSignature(layout.signature), 0, PAGE_SIZE, signatureOffset(layout.byteCount));
  // The signature must reach the disk before any page does, or a power cut would leave what looks like foreign data.
  // A new file has nothing else to write, and the kernel holds pages for seconds, so that mount need not wait.
  const synced = handle.datasync();
  if (isNew) synced.catch(() => undefined);
  else await synced;
}
