import { SwapfsError } from '../../base/errors.js';
import { FALLOC_KEEP_SIZE, FALLOC_PUNCH_HOLE } from '../../fs/files.js';
import { countsAsMember } from './caller.js';
import { DataHandle } from './open-handlers.js';
import { MAX_TRANSFER_BYTES, ReadFlag, SEEK_DATA, SEEK_HOLE, WRITE_IN_BYTES, WriteFlag } from './protocol.js';
import type { Request } from './request.js';
import type { Handlers, Session } from './session.js';

/** Requests about the contents of open files, both data files and control files. */
export function fileHandlers(session: Session): Handlers {
  const { fs, reply, control, kernelCache, bypass, cold } = session;
  const { files, inodes } = fs;

  function sendWritten(request: Request, byteCount: number): void {
    reply.u32(0, byteCount);
    reply.u32(4, 0);
    reply.send(request, 8);
  }

  function writeData(request: Request, data: Buffer): void {
    const { ino } = request;
    const byteOffset = request.u64(8);
    const flags = request.u32(20);
    const isWriteBack = (flags & WriteFlag.FROM_CACHE) !== 0;
    const store = (bytes: Buffer, offset: number): number =>
      isWriteBack ? files.writeBack(ino, bytes, offset) : files.write(ino, bytes, offset);
    if (flags & WriteFlag.KILL_SUIDGID) inodes.dropPrivileges(ino, (group) => countsAsMember(request, group));
    if (isWriteBack) {
      bypass.overlayUnsettled(ino, data, byteOffset);
    } else if (request.u64(0) !== DataHandle.BYPASSING) {
      bypass.noteCached(ino, byteOffset, data.length);
    } else if (bypass.meetsCache(ino, byteOffset)) {
      session.later(request, () => bypass.writeAndSettle(ino, data, byteOffset), sendWritten);
      return;
    }
    if (files.cacheOf(ino).isSureToTake(byteOffset, data.length)) {
      // The writer prepares its next request while this one is stored. No other request is read before that is done.
      sendWritten(request, data.length);
      store(data, byteOffset);
      return;
    }
    const count = cold.attempt(request, byteOffset, data.length, () => store(data, byteOffset));
    if (count === undefined) return;
    if (count < data.length && session.postponeForForgets(request)) return;
    // The kernel takes a short write-back for a whole one. Writing the rest fails with the reason.
    for (let done = count; isWriteBack && done < data.length; ) done += store(data.subarray(done), byteOffset + done);
    sendWritten(request, isWriteBack ? data.length : count);
  }

  function seek(request: Request): void {
    const cache = files.cacheOf(request.ino);
    const whence = request.u32(16);
    if (whence !== SEEK_DATA && whence !== SEEK_HOLE) throw new SwapfsError('EINVAL');
    const found = whence === SEEK_DATA ? cache.seekData(request.u64(8)) : cache.seekHole(request.u64(8));
    if (found === undefined) throw new SwapfsError('ENXIO');
    reply.u64(0, found);
    reply.send(request, 8);
  }

  function allocate(request: Request): void {
    files.allocate(request.ino, request.u32(24), request.u64(8), request.u64(16));
    reply.send(request);
  }

  return {
    READ(request) {
      const byteOffset = request.u64(8);
      const byteCount = Math.min(request.u32(16), MAX_TRANSFER_BYTES);
      if (control.owns(request.ino)) {
        const file = control.file(request.u64(0));
        session.later(
          request,
          (signal) => file.read(byteOffset, byteCount, signal),
          (copy, bytes) => reply.send(copy, bytes.copy(reply.body)),
        );
        return;
      }
      const openFlags = request.u32(32);
      const answer = (count: number): void => {
        reply.send(request, count);
        inodes.noteAccessed(request.ino, openFlags);
      };
      if (!(request.u32(20) & ReadFlag.LOCK_OWNER)) bypass.noteCached(request.ino, byteOffset, byteCount);
      const prepared = session.readAhead.claim(request.ino, byteOffset, byteCount);
      if (prepared !== undefined) return answer(prepared);
      const cache = files.cacheOf(request.ino);
      const target = reply.body.subarray(0, byteCount);
      cold.attempt(request, byteOffset, byteCount, () => cache.read(target, byteOffset, answer));
    },
    WRITE(request) {
      const data = request.bytes(WRITE_IN_BYTES, request.u32(16));
      if (!control.owns(request.ino)) return writeData(request, data);
      const file = control.file(request.u64(0));
      session.later(
        request,
        (signal) => file.write(data, signal),
        (copy) => sendWritten(copy, data.length),
      );
    },
    FSYNC(request) {
      if (control.owns(request.ino)) reply.send(request);
      else session.afterJob(request, files.sync(request.ino), (current) => reply.send(current));
    },
    FALLOCATE(request) {
      if (request.u32(24) !== (FALLOC_PUNCH_HOLE | FALLOC_KEEP_SIZE)) return allocate(request);
      session.afterJob(request, files.cacheOf(request.ino).punchInSteps(request.u64(8), request.u64(16)), allocate);
    },
    LSEEK(request) {
      // The kernel does not write back before it asks, and data that only it holds must not pass for a hole.
      const { ino } = request;
      if (control.owns(ino)) throw new SwapfsError('EINVAL');
      if (kernelCache.mayBeDirty(ino)) session.later(request, () => kernelCache.forgetPages(ino), seek);
      else seek(request);
    },
  };
}
