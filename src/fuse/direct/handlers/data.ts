import { SwapfsError } from '../../../base/errors.js';
import { FALLOC_KEEP_SIZE, FALLOC_PUNCH_HOLE } from '../../../fs/files.js';
import { DataHandle } from '../kernel-cache/writers.js';
import type { Handlers, Session } from '../session.js';
import { MAX_TRANSFER_BYTES, ReadFlag, SEEK_DATA, SEEK_HOLE, WriteFlag } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import { FallocateIn, LseekIn, LseekOut, NotifyRetrieveIn, ReadIn, WriteIn } from '../wire/structures.js';
import { membershipOf } from './caller.js';

/** Requests about the contents of open files, both data files and control files. */
export function dataHandlers(session: Session): Handlers {
  const { fs, reply, control, kernelCache, cold, gathered } = session;
  const { files, inodes } = fs;
  const { writers } = kernelCache;

  function noteWritten(ino: number, isWriteBack: boolean): void {
    if (!isWriteBack) {
      writers.setKeepsTime(ino, false);
      files.noteWritten(ino);
    } else if (!writers.keepsTime(ino)) files.noteWrittenBack(ino);
  }

  function writeData(request: Request, data: Buffer): void {
    const { ino } = request;
    const byteOffset = request.u64(WriteIn.offset);
    const flags = request.u32(WriteIn.writeFlags);
    const handle = request.u64(WriteIn.handle);
    const isWriteBack = session.backsBlockDevice || (flags & WriteFlag.FROM_CACHE) !== 0;
    const mayWait = !isWriteBack && kernelCache.mayDefer(ino, handle, byteOffset);
    const joins = gathered.accepts(ino, byteOffset, data.length, mayWait);
    if (flags & WriteFlag.KILL_SUIDGID) inodes.permissions.dropPrivileges(ino, membershipOf(request));
    if (isWriteBack) kernelCache.noteWriteBack(ino, data, byteOffset);
    const stored = !isWriteBack && kernelCache.interceptWrite(ino, handle, data, byteOffset);
    if (stored) {
      session.answerAsync(
        request,
        () => stored,
        (copy, count) => reply.written(copy, count),
      );
    } else if (joins || files.isSureToTake(ino, byteOffset, data.length)) {
      // The writer prepares its next request meanwhile. No request can find these bytes missing.
      noteWritten(ino, isWriteBack);
      reply.written(request, data.length);
      if (joins) gathered.add(data);
      else files.storeAcknowledged(ino, data, byteOffset);
    } else if (session.backsBlockDevice) {
      files.storeAccepted(ino, data, byteOffset);
      noteWritten(ino, true);
      reply.written(request, data.length);
    } else storeThenAnswer(request, data, byteOffset, isWriteBack);
  }

  function storeThenAnswer(request: Request, data: Buffer, byteOffset: number, isWriteBack: boolean): void {
    const { ino } = request;
    let count = cold.attempt(request, byteOffset, data.length, () => files.store(ino, data, byteOffset));
    if (count === undefined) return;
    noteWritten(ino, isWriteBack);
    if (count < data.length && session.waitForForgets(request)) return;
    // The kernel takes a short write-back for a whole one. Writing the rest fails with the reason.
    while (isWriteBack && count < data.length) count += files.store(ino, data.subarray(count), byteOffset + count);
    reply.written(request, count);
  }

  function sendOffset(request: Request, found: number | undefined): void {
    if (found === undefined) throw new SwapfsError('ENXIO');
    reply.u64(LseekOut.offset, found);
    reply.send(request, LseekOut.BYTES);
  }

  return {
    READ(request) {
      const { ino } = request;
      const byteOffset = request.u64(ReadIn.offset);
      let byteCount = request.u32(ReadIn.size);
      // The handshake rules this out. The kernel would take a shorter answer for the end of the file.
      if (byteCount > MAX_TRANSFER_BYTES) throw new SwapfsError('EIO');
      if (control.owns(ino)) {
        const file = control.file(request.u64(ReadIn.handle));
        session.answerAsync(
          request,
          (signal) => file.read(byteOffset, byteCount, signal),
          (copy, bytes) => reply.send(copy, bytes.copy(reply.body)),
        );
        return;
      }
      const openFlags = request.u32(ReadIn.openFlags);
      const answer = (count: number): void => {
        reply.send(request, count);
        fs.times.noteAccessed(ino, openFlags);
      };
      if (!(request.u32(ReadIn.readFlags) & ReadFlag.LOCK_OWNER)) kernelCache.noteRead(ino, byteOffset, byteCount);
      else if (request.u64(ReadIn.handle) === DataHandle.FOLLOWING)
        byteCount = kernelCache.limitFollower(ino, byteOffset, byteCount);
      const target = reply.body.subarray(0, byteCount);
      cold.attempt(request, byteOffset, byteCount, () => files.fill(ino, target, byteOffset, answer));
    },
    WRITE(request) {
      const data = request.bytes(WriteIn.BYTES, request.u32(WriteIn.size));
      if (!control.owns(request.ino)) return writeData(request, data);
      gathered.store();
      const file = control.file(request.u64(WriteIn.handle));
      session.answerAsync(
        request,
        (signal) => file.write(data, signal, request.pid),
        (copy) => reply.written(copy, data.length),
      );
    },
    FSYNC(request) {
      if (control.owns(request.ino)) return reply.send(request);
      // The kernel has written back all that was stored before the time was set.
      writers.setKeepsTime(request.ino, false);
      session.afterJob(request, files.sync(request.ino), (current) => reply.send(current));
    },
    FALLOCATE(request) {
      const { ino } = request;
      const mode = request.u32(FallocateIn.mode);
      const [byteOffset, byteCount] = [request.u64(FallocateIn.offset), request.u64(FallocateIn.length)];
      const allocate = (current: Request): void => {
        files.allocate(ino, mode, byteOffset, byteCount);
        reply.send(current);
      };
      if (mode !== (FALLOC_PUNCH_HOLE | FALLOC_KEEP_SIZE)) allocate(request);
      else session.afterJob(request, files.punchInSteps(ino, byteOffset, byteCount), allocate);
    },
    LSEEK(request) {
      const { ino } = request;
      const [byteOffset, whence] = [request.u64(LseekIn.offset), request.u32(LseekIn.whence)];
      if (control.owns(ino) || (whence !== SEEK_DATA && whence !== SEEK_HOLE)) throw new SwapfsError('EINVAL');
      const wanted = whence === SEEK_DATA ? 'data' : 'hole';
      if (writers.mayBeDirty(ino))
        session.answerAsync(request, () => kernelCache.seek(ino, byteOffset, wanted), sendOffset);
      else sendOffset(request, wanted === 'data' ? files.seekData(ino, byteOffset) : files.seekHole(ino, byteOffset));
    },
    NOTIFY_REPLY(request) {
      const bytes = request.bytes(NotifyRetrieveIn.BYTES, request.u32(NotifyRetrieveIn.size));
      kernelCache.retrievals.deliver(request.key(), bytes);
    },
  };
}
