import { constants } from 'node:os';
import { PAGE_SIZE } from '../../base/units.js';
import type { StatChanges } from '../../fs/filesystem.js';
import type { Timestamp } from '../../fs/timestamps.js';
import { countsAsMember } from './caller.js';
import { InitFlag, SetattrFlag } from './protocol.js';
import { ATTR_REPLY_BYTES } from './reply.js';
import type { Request } from './request.js';
import type { Handlers, Session } from './session.js';

const STATFS_BYTES = 80;
const { ENODATA, EOPNOTSUPP, ERANGE } = constants.errno;

function decodeChanges(request: Request): StatChanges {
  const valid = request.u32(0);
  const time = (index: number): Timestamp => ({
    seconds: request.i64(32 + index * 8),
    nanoseconds: request.u32(56 + index * 4),
  });
  // The kernel sends a change of nothing for `chown(-1, -1)`, and when an unprivileged write or `fallocate` must clear
  // set-id bits. The one that follows its removal of file capabilities looks the same, and clearing is the safe side.
  const changesNothing = (valid & ~(SetattrFlag.HANDLE | SetattrFlag.CTIME)) === 0;
  const changes: StatChanges = { dropSetId: changesNothing || (valid & SetattrFlag.KILL_SUIDGID) !== 0 };
  if (valid & SetattrFlag.SIZE) changes.size = request.u64(16);
  if (valid & SetattrFlag.ATIME) changes.atime = valid & SetattrFlag.ATIME_NOW ? 'now' : time(0);
  if (valid & SetattrFlag.MTIME) changes.mtime = valid & SetattrFlag.MTIME_NOW ? 'now' : time(1);
  if (valid & SetattrFlag.CTIME) changes.ctime = time(2);
  if (valid & SetattrFlag.MODE) changes.mode = request.u32(68);
  if (valid & SetattrFlag.UID) changes.uid = request.u32(76);
  if (valid & SetattrFlag.GID) changes.gid = request.u32(80);
  return changes;
}

/** Requests about attributes, extended attributes and the filesystem's totals. */
export function attributeHandlers(session: Session): Handlers {
  const { fs, reply } = session;
  const { attributes } = fs.inodes;

  function sendAttributes(request: Request): void {
    reply.attributes(session.bypass.stat(request.ino));
    reply.send(request, ATTR_REPLY_BYTES);
  }

  /**
   * Mapped pages that are written back later would undo a time that is set now. With the writeback cache the kernel
   * flushes them itself; and during a truncate it holds writes back, so waiting for them would never end.
   */
  function mustFlushFirst(ino: number, { mtime, size }: StatChanges): boolean {
    const setsTime = typeof mtime === 'object' && size === undefined;
    return setsTime && !(session.features & InitFlag.WRITEBACK_CACHE) && session.kernelCache.mayBeDirty(ino);
  }

  /** A buffer size of 0 asks how much room the answer needs. */
  function sendSized(request: Request, bytes: string): void {
    const capacity = request.u32(0);
    if (capacity === 0) {
      reply.u32(0, bytes.length);
      reply.u32(4, 0);
      reply.send(request, 8);
    } else if (bytes.length > capacity) reply.fail(request, ERANGE);
    else reply.send(request, reply.body.write(bytes, 'latin1'));
  }

  return {
    GETATTR: sendAttributes,
    SETATTR(request) {
      const changes = decodeChanges(request);
      const apply = (current: Request): void => {
        fs.change(current.ino, changes, (group) => countsAsMember(current, group));
        sendAttributes(current);
      };
      const { ino } = request;
      if (changes.size !== undefined && fs.files.isLarge(ino)) {
        session.afterJob(request, fs.files.cacheOf(ino).shrinkInSteps(changes.size), apply);
      } else if (mustFlushFirst(ino, changes)) {
        session.later(request, () => session.kernelCache.forgetPages(ino), apply);
      } else {
        apply(request);
      }
    },
    STATFS(request) {
      if (session.postponeForForgets(request)) return;
      const usage = fs.usage();
      reply.zero(0, STATFS_BYTES);
      reply.u64(0, usage.totalPages);
      reply.u64(8, usage.freePages);
      reply.u64(16, usage.freePages);
      reply.u64(24, usage.totalFiles);
      reply.u64(32, usage.freeFiles);
      reply.u32(40, PAGE_SIZE);
      reply.u32(44, usage.maxNameBytes);
      reply.u32(48, PAGE_SIZE);
      reply.send(request, STATFS_BYTES);
    },
    GETXATTR(request) {
      const name = request.name(8);
      const value = attributes.get(request.ino, name);
      // The usual answer, and too frequent to throw.
      if (value === undefined) reply.fail(request, attributes.supports(name) ? ENODATA : EOPNOTSUPP);
      else sendSized(request, value);
    },
    LISTXATTR(request) {
      const names = attributes.list(request.ino, request.uid);
      sendSized(request, names.map((name) => `${name}\0`).join(''));
    },
    SETXATTR(request) {
      const name = request.name(8);
      const value = request.bytes(8 + name.length + 1, request.u32(0));
      attributes.set(request.ino, name, value.toString('latin1'), request.u32(4));
      reply.send(request);
    },
    REMOVEXATTR(request) {
      attributes.remove(request.ino, request.name(0));
      reply.send(request);
    },
  };
}
