import { SwapfsError } from '../../../base/errors.js';
import { PAGE_SIZE, pagesFor } from '../../../base/units.js';
import type { Timestamp } from '../../../fs/timestamps.js';
import type { StatChanges } from '../../../state/driver-port.js';
import { Access } from '../../writers.js';
import type { Handlers, Session } from '../session.js';
import { GetattrFlag, SetattrFlag } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import { GetattrIn, SetattrIn, StatfsOut } from '../wire/structures.js';
import { actsAs, membershipOf } from './caller.js';

/**
 * The kernel sends an empty `SETATTR` for `chown(-1, -1)`, and when an unprivileged write or `fallocate` must clear
 * set-id bits. The one that follows its removal of file capabilities looks the same, and clearing is the safe side.
 */
function changesNothing(request: Request): boolean {
  return (request.u32(SetattrIn.valid) & ~(SetattrFlag.HANDLE | SetattrFlag.CTIME)) === 0;
}

function decodeChanges(request: Request): StatChanges {
  const valid = request.u32(SetattrIn.valid);
  const time = (field: 'atime' | 'mtime' | 'ctime'): Timestamp => ({
    seconds: request.i64(SetattrIn[field]),
    nanoseconds: request.u32(SetattrIn[`${field}Nanoseconds`]),
  });
  const changes: StatChanges = { dropSetId: changesNothing(request) || (valid & SetattrFlag.KILL_SUIDGID) !== 0 };
  if (valid & SetattrFlag.SIZE) changes.size = request.u64(SetattrIn.size);
  if (valid & SetattrFlag.ATIME) changes.atime = valid & SetattrFlag.ATIME_NOW ? 'now' : time('atime');
  if (valid & SetattrFlag.MTIME) changes.mtime = valid & SetattrFlag.MTIME_NOW ? 'now' : time('mtime');
  if (valid & SetattrFlag.CTIME) changes.ctime = time('ctime');
  if (valid & SetattrFlag.MODE) changes.mode = request.u32(SetattrIn.mode);
  if (valid & SetattrFlag.UID) changes.uid = request.u32(SetattrIn.uid);
  if (valid & SetattrFlag.GID) changes.gid = request.u32(SetattrIn.gid);
  return changes;
}

/** Requests about attributes and the filesystem's totals. */
export function attributeHandlers(session: Session): Handlers {
  const { fs, reply, kernelCache } = session;
  const { spaceGuard, writers, truncations } = kernelCache;

  /** With the write-back cache, this request through a writer's handle is the start of a write. */
  function startsWrite(request: Request): boolean {
    const hasHandle = (request.u32(GetattrIn.flags) & GetattrFlag.HANDLE) !== 0;
    return hasHandle && request.u64(GetattrIn.handle) !== Access.READ_ONLY;
  }

  /**
   * `chown(-1, -1)` clears set-id bits, which only the owner may, and the kernel does not check that on FUSE. A write
   * sends the same request, so it is let through while the file is open for writing.
   */
  function requireRightToDropSetId(request: Request): void {
    const { ino } = request;
    if (writers.get(ino)) return;
    const dropsBits = fs.inodes.permissions.setIdBitsToDrop(ino, membershipOf(request)) !== 0;
    if (dropsBits && !actsAs(request, fs.inodes.ownerOf(ino).uid)) throw new SwapfsError('EPERM');
  }

  return {
    GETATTR(request) {
      if (spaceGuard && startsWrite(request)) spaceGuard.requireRoom(request.ino);
      reply.attributes(request, session.stat(request.ino, request.nodeId));
    },
    STATX: (request) => reply.statx(request, session.stat(request.ino, request.nodeId), fs.birthTimeOf(request.ino)),
    SETATTR(request) {
      const { ino } = request;
      const changes = decodeChanges(request);
      if (changesNothing(request)) requireRightToDropSetId(request);
      const apply = (current: Request): void => {
        if (changes.size !== undefined) truncations.note(ino, changes.size, current.pid);
        fs.change(ino, changes, membershipOf(current));
        // Mapped pages that are written back later must not undo a time that is set now.
        if (changes.mtime && !kernelCache.hasWritebackCache)
          writers.setKeepsTime(ino, changes.mtime !== 'now' && changes.size === undefined);
        reply.attributes(current, session.statAfterChange(ino, current.nodeId));
      };
      if (changes.size === undefined || !fs.files.isLarge(ino)) apply(request);
      else session.afterJob(request, truncations.shrinkInSteps(ino, changes.size), apply);
    },
    STATFS(request) {
      if (session.waitForForgets(request)) return;
      const usage = fs.usage();
      reply.zero(0, StatfsOut.BYTES);
      reply.u64(StatfsOut.blocks, usage.totalPages);
      reply.u64(StatfsOut.freeBlocks, usage.freePages);
      reply.u64(StatfsOut.availableBlocks, Math.max(0, usage.freePages - pagesFor(spaceGuard?.headroomBytes ?? 0)));
      reply.u64(StatfsOut.files, usage.totalFiles);
      reply.u64(StatfsOut.freeFiles, usage.freeFiles);
      reply.u32(StatfsOut.blockSize, PAGE_SIZE);
      reply.u32(StatfsOut.maxNameLength, usage.maxNameBytes);
      reply.u32(StatfsOut.fragmentSize, PAGE_SIZE);
      reply.send(request, StatfsOut.BYTES);
    },
  };
}
