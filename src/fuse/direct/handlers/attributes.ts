import { constants } from 'node:os';
import { PAGE_SIZE } from '../../../base/units.js';
import type { Timestamp } from '../../../fs/timestamps.js';
import type { StatChanges } from '../../../volume/driver-port.js';
import { DataHandle } from '../kernel-cache/writers.js';
import type { Handlers, Session } from '../session.js';
import { GetattrFlag, SetattrFlag } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import { GetattrIn, GetxattrIn, GetxattrOut, SetattrIn, SetxattrIn, StatfsOut } from '../wire/structures.js';
import { countsAsMember } from './caller.js';

const { ENODATA, EOPNOTSUPP, ERANGE } = constants.errno;

function decodeChanges(request: Request): StatChanges {
  const valid = request.u32(SetattrIn.valid);
  const time = (field: 'atime' | 'mtime' | 'ctime'): Timestamp => ({
    seconds: request.i64(SetattrIn[field]),
    nanoseconds: request.u32(SetattrIn[`${field}Nanoseconds`]),
  });
  // The kernel sends a change of nothing for `chown(-1, -1)`, and when an unprivileged write or `fallocate` must clear
  // set-id bits. The one that follows its removal of file capabilities looks the same, and clearing is the safe side.
  const changesNothing = (valid & ~(SetattrFlag.HANDLE | SetattrFlag.CTIME)) === 0;
  const changes: StatChanges = { dropSetId: changesNothing || (valid & SetattrFlag.KILL_SUIDGID) !== 0 };
  if (valid & SetattrFlag.SIZE) changes.size = request.u64(SetattrIn.size);
  if (valid & SetattrFlag.ATIME) changes.atime = valid & SetattrFlag.ATIME_NOW ? 'now' : time('atime');
  if (valid & SetattrFlag.MTIME) changes.mtime = valid & SetattrFlag.MTIME_NOW ? 'now' : time('mtime');
  if (valid & SetattrFlag.CTIME) changes.ctime = time('ctime');
  if (valid & SetattrFlag.MODE) changes.mode = request.u32(SetattrIn.mode);
  if (valid & SetattrFlag.UID) changes.uid = request.u32(SetattrIn.uid);
  if (valid & SetattrFlag.GID) changes.gid = request.u32(SetattrIn.gid);
  return changes;
}

/** Requests about attributes, extended attributes and the filesystem's totals. */
export function attributeHandlers(session: Session): Handlers {
  const { fs, reply, kernelCache } = session;
  const { gate } = kernelCache;
  const { attributes } = fs.inodes;

  /** With the write-back cache, this request through a writer's handle is the start of a write. */
  function startsWrite(request: Request): boolean {
    const hasHandle = (request.u32(GetattrIn.flags) & GetattrFlag.HANDLE) !== 0;
    return hasHandle && request.u64(GetattrIn.handle) !== DataHandle.PLAIN;
  }

  /** A buffer size of 0 asks how much room the answer needs. */
  function sendSized(request: Request, bytes: string): void {
    const capacity = request.u32(GetxattrIn.size);
    if (capacity === 0) {
      reply.zero(0, GetxattrOut.BYTES);
      reply.u32(GetxattrOut.size, bytes.length);
      reply.send(request, GetxattrOut.BYTES);
    } else if (bytes.length > capacity) reply.fail(request, ERANGE);
    else reply.send(request, reply.body.write(bytes, 'latin1'));
  }

  return {
    GETATTR(request) {
      const { ino } = request;
      if (!gate?.guards(ino) || !startsWrite(request)) return reply.attributes(request, session.stat(ino));
      const answer = (current: Request): void => {
        gate.armAfterGrant(ino);
        reply.attributes(current, kernelCache.stat(ino));
      };
      const granted = gate.admit(ino, request.pid);
      if (granted) session.later(request, () => granted, answer);
      else answer(request);
    },
    SETATTR(request) {
      const { ino } = request;
      const changes = decodeChanges(request);
      const apply = (current: Request): void => {
        fs.change(ino, changes, (group) => countsAsMember(current, group));
        // Mapped pages that are written back later must not undo a time that is set now.
        if (changes.mtime && !kernelCache.buffersWrites)
          kernelCache.writers.setKeepsTime(ino, changes.mtime !== 'now' && changes.size === undefined);
        reply.attributes(current, session.statAfterChange(ino));
      };
      if (changes.size === undefined || !fs.files.isLarge(ino)) apply(request);
      else session.afterJob(request, fs.files.shrinkInSteps(ino, changes.size), apply);
    },
    STATFS(request) {
      if (session.postponeForForgets(request)) return;
      const usage = fs.usage();
      reply.zero(0, StatfsOut.BYTES);
      reply.u64(StatfsOut.blocks, usage.totalPages);
      reply.u64(StatfsOut.freeBlocks, usage.freePages);
      reply.u64(StatfsOut.availableBlocks, usage.freePages);
      reply.u64(StatfsOut.files, usage.totalFiles);
      reply.u64(StatfsOut.freeFiles, usage.freeFiles);
      reply.u32(StatfsOut.blockSize, PAGE_SIZE);
      reply.u32(StatfsOut.maxNameLength, usage.maxNameBytes);
      reply.u32(StatfsOut.fragmentSize, PAGE_SIZE);
      reply.send(request, StatfsOut.BYTES);
    },
    GETXATTR(request) {
      const name = request.name(GetxattrIn.BYTES);
      gate?.arm(request.ino);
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
      const name = request.name(SetxattrIn.BYTES);
      const value = request.bytes(SetxattrIn.BYTES + name.length + 1, request.u32(SetxattrIn.size));
      attributes.set(request.ino, name, value.toString('latin1'), request.u32(SetxattrIn.flags));
      reply.send(request);
    },
    REMOVEXATTR(request) {
      attributes.remove(request.ino, request.name(0));
      reply.send(request);
    },
  };
}
