import { SwapfsError } from '../../../base/errors.js';
import { FALLOC_KEEP_SIZE, FALLOC_PUNCH_HOLE, FALLOC_ZERO_RANGE } from '../../../fs/files.js';
import type { Handlers, Session } from '../session.js';
import { MAX_TRANSFER_BYTES, ReadFlag, SEEK_DATA, SEEK_HOLE, WriteFlag } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import { FallocateIn, LseekIn, LseekOut, ReadIn, WriteIn } from '../wire/structures.js';
import { membershipOf } from './caller.js';

const PUNCH = FALLOC_PUNCH_HOLE | FALLOC_KEEP_SIZE;

/** Requests about the contents of open files, both data files and control files. */
export function dataHandlers(session: Session): Handlers {
  const { fs, reply, control, kernelCache, cold, gathered } = session;
  const { files, inodes } = fs;
  const { writers, spaceGuard, truncations } = kernelCache;

  function noteWritten(ino: number, isWriteBack: boolean): void {
    if (!isWriteBack) {
      writers.setKeepsTime(ino, false);
      files.noteWritten(ino);
    } else if (!writers.get(ino)?.keepsTime) files.noteWrittenBack(ino);
  }

  function writeData(request: Request, data: Buffer): void {
    const { ino } = request;
    const byteOffset = request.u64(WriteIn.offset);
    const flags = request.u32(WriteIn.writeFlags);
    // The writer of these bytes was told long ago that they are written.
    const isWriteBack = session.backsBlockDevice || (flags & WriteFlag.FROM_CACHE) !== 0;
    const joins = gathered.accepts(ino, byteOffset, data.length, !isWriteBack && !spaceGuard);
    if (flags & WriteFlag.KILL_SUIDGID) inodes.permissions.dropPrivileges(ino, membershipOf(request));
    spaceGuard?.noteWrite(ino);
    truncations.noteWrite(ino);
    if (joins || files.isSureToTake(ino, byteOffset, data.length)) {
      // Answering first lets the writer prepare its next request. The bytes are stored before any other is served.
      noteWritten(ino, isWriteBack);
      reply.written(request, data.length);
      if (joins) gathered.add(data);
      else files.storeAccepted(ino, data, byteOffset);
    } else if (session.backsBlockDevice) writeBlocks(request, data, byteOffset);
    else if (isWriteBack) writeBack(request, data, byteOffset);
    else writeThrough(request, data, byteOffset);
  }

  /** The count that was stored, or nothing if the request waits for the disk. */
  function tryStore(request: Request, data: Buffer, byteOffset: number): number | undefined {
    return cold.attempt(request, byteOffset, data.length, () => files.store(request.ino, data, byteOffset));
  }

  function writeThrough(request: Request, data: Buffer, byteOffset: number): void {
    const count = tryStore(request, data, byteOffset);
    if (count === undefined) return;
    noteWritten(request.ino, false);
    if (count === data.length || !session.waitForForgets(request)) reply.written(request, count);
  }

  /** Never answers with a short count, which the kernel would take for a whole one. */
  function writeBack(request: Request, data: Buffer, byteOffset: number): void {
    const { ino } = request;
    let count: number | undefined = 0;
    try {
      count = tryStore(request, data, byteOffset);
    } catch (error) {
      // The second try below meets the same fault, and marks the pages as lost.
      if (!(error instanceof SwapfsError)) session.port.log.bug(`a write-back to inode ${ino}`, error);
    }
    if (count === undefined || (count < data.length && session.waitForForgets(request))) return;
    // A failure from here on is final.
    request.hasWaitedForForgets = true;
    noteWritten(ino, true);
    writers.storeWriteBack(ino, data.subarray(count), byteOffset + count);
    reply.written(request, data.length);
  }

  /**
   * Never waits, so that no later request overtakes it, and succeeds even if pages are lost. After a failed write ext4
   * would read those blocks as zeros without asking. After a success it asks, and gets `EIO`.
   */
  function writeBlocks(request: Request, data: Buffer, byteOffset: number): void {
    const { ino } = request;
    try {
      files.storeAccepted(ino, data, byteOffset);
    } catch (error) {
      if (!(error instanceof SwapfsError)) session.port.log.bug(`a write to inode ${ino}`, error);
    }
    noteWritten(ino, true);
    reply.written(request, data.length);
  }

  /** A dirty page may lie in any hole, so a file that may be dirty is all data. */
  function seek(ino: number, byteOffset: number, whence: number): number | undefined {
    if (!writers.mayBeDirty(ino))
      return whence === SEEK_DATA ? files.seekData(ino, byteOffset) : files.seekHole(ino, byteOffset);
    // Only the kernel knows the size. After this answer it treats every file of the mount as all data.
    if (kernelCache.hasWritebackCache) throw new SwapfsError('ENOSYS');
    const size = files.sizeOf(ino);
    if (byteOffset >= size) return undefined;
    return whence === SEEK_DATA ? byteOffset : size;
  }

  return {
    READ(request) {
      const { ino } = request;
      const byteOffset = request.u64(ReadIn.offset);
      const byteCount = request.u32(ReadIn.size);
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
      const end = byteOffset + byteCount;
      if (truncations.delays(ino, end, request.pid))
        return session.postponeWhile(request, () => truncations.delays(ino, end));
      const openFlags = request.u32(ReadIn.openFlags);
      const answer = (count: number): void => {
        reply.send(request, count);
        fs.times.noteAccessed(ino, openFlags);
      };
      if (!(request.u32(ReadIn.readFlags) & ReadFlag.LOCK_OWNER))
        writers.requireRoomToMap(ino, request.u64(ReadIn.handle), byteOffset, byteCount);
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
      let mode = request.u32(FallocateIn.mode);
      // A punch needs no room, so it cannot fail.
      if (session.backsBlockDevice && mode & FALLOC_ZERO_RANGE) mode = PUNCH;
      const [byteOffset, byteCount] = [request.u64(FallocateIn.offset), request.u64(FallocateIn.length)];
      const allocate = (current: Request): void => {
        files.allocate(ino, mode, byteOffset, byteCount);
        reply.send(current);
      };
      // A block device's next write must not overtake a discard, so that is not done in steps.
      if (session.backsBlockDevice || mode !== PUNCH) allocate(request);
      else session.afterJob(request, files.punchInSteps(ino, byteOffset, byteCount), allocate);
    },
    LSEEK(request) {
      const { ino } = request;
      const [byteOffset, whence] = [request.u64(LseekIn.offset), request.u32(LseekIn.whence)];
      if (control.owns(ino) || (whence !== SEEK_DATA && whence !== SEEK_HOLE)) throw new SwapfsError('EINVAL');
      const found = seek(ino, byteOffset, whence);
      if (found === undefined) throw new SwapfsError('ENXIO');
      reply.u64(LseekOut.offset, found);
      reply.send(request, LseekOut.BYTES);
    },
  };
}
