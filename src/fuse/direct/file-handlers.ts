import { constants } from 'node:fs';
import { FALLOC_KEEP_SIZE, FALLOC_PUNCH_HOLE } from '../../fs/files.js';
import type { InodeNumber } from '../../fs/inode-table.js';
import type { NewInode } from '../../fs/inodes.js';
import { PERMISSION_BITS, S_IFREG } from '../../fs/mode.js';
import { SwapfsError } from '../../swap/errors.js';
import { COLD_READ } from '../../swap/swap-io.js';
import { countsAsMember } from './caller.js';
import { InitFlag, MAX_TRANSFER_BYTES, OpenFlag, SEEK_DATA, SEEK_HOLE, WRITE_IN_BYTES, WriteFlag } from './protocol.js';
import { ENTRY_BYTES, OPEN_BYTES } from './reply.js';
import type { Request } from './request.js';
import type { Handlers, Session } from './session.js';

/** The handle of a data file says only whether the kernel can hold dirty pages through it. */
const PLAIN_HANDLE = 0;
const DIRTYING_HANDLE = 1;
const DATA_FILE_FLAGS = OpenFlag.KEEP_CACHE | OpenFlag.NOFLUSH;
/** Each waiting request holds a copy of itself. Past this many, reads wait for the disk instead. */
const MAX_COLD_REQUESTS = 64;

/** Requests about open files, both data files and control files. */
export function fileHandlers(session: Session): Handlers {
  const { fs, reply, control, kernelCache } = session;
  const { files, inodes, vm } = fs;

  /** Fills in `fuse_open_out`. A shared mapping needs `O_RDWR`; the writeback cache needs only write access. */
  function describeOpen(offset: number, ino: InodeNumber, openFlags: number): void {
    const dirtying = constants.O_RDWR | (session.features & InitFlag.WRITEBACK_CACHE ? constants.O_WRONLY : 0);
    if (openFlags & dirtying) kernelCache.countDirtying(ino, 1);
    reply.opened(offset, openFlags & dirtying ? DIRTYING_HANDLE : PLAIN_HANDLE, DATA_FILE_FLAGS);
  }

  function newFile(request: Request): NewInode {
    return { mode: S_IFREG | (request.u32(4) & PERMISSION_BITS), uid: request.uid, gid: request.gid };
  }

  function sendCreated(request: Request, ino: InodeNumber): void {
    inodes.addReferences(ino, 1);
    reply.entry(0, fs.stat(ino));
    describeOpen(ENTRY_BYTES, ino, request.u32(0));
    reply.send(request, ENTRY_BYTES + OPEN_BYTES);
  }

  /** Runs a read or write. If it needs cold slots, returns nothing and tries the request again once they are warm. */
  function unlessCold(
    request: Request,
    byteOffset: number,
    byteCount: number,
    transfer: () => number,
  ): number | undefined {
    if (request.wasWarmed || session.waitingCount >= MAX_COLD_REQUESTS) return transfer();
    const count = vm.io.withoutWaiting(transfer);
    if (count !== COLD_READ) return count;
    const runs = files.cacheOf(request.ino).swappedRuns(byteOffset, byteCount);
    session.later(
      request,
      () => vm.io.warm(runs),
      (copy) => session.serve(Object.assign(copy, { wasWarmed: true })),
    );
    return undefined;
  }

  function sendWritten(request: Request, byteCount: number): void {
    reply.u32(0, byteCount);
    reply.u32(4, 0);
    reply.send(request, 8);
  }

  function writeData(request: Request, data: Buffer): void {
    const { ino } = request;
    const byteOffset = request.u64(8);
    const flags = request.u32(20);
    const store = (bytes: Buffer, offset: number): number =>
      flags & WriteFlag.FROM_CACHE ? files.writeBack(ino, bytes, offset) : files.write(ino, bytes, offset);
    if (flags & WriteFlag.KILL_SUIDGID) inodes.dropPrivileges(ino, (group) => countsAsMember(request, group));
    if (files.cacheOf(ino).isSureToTake(byteOffset, data.length)) {
      // The writer prepares its next request while this one is stored. No other request is read before that is done.
      sendWritten(request, data.length);
      store(data, byteOffset);
      return;
    }
    const count = unlessCold(request, byteOffset, data.length, () => store(data, byteOffset));
    if (count === undefined) return;
    if (count < data.length && session.postponeForForgets(request)) return;
    // The kernel takes a short write-back for a whole one. Writing the rest fails with the reason.
    for (let done = count; flags & WriteFlag.FROM_CACHE && done < data.length; ) {
      done += store(data.subarray(done), byteOffset + done);
    }
    sendWritten(request, flags & WriteFlag.FROM_CACHE ? data.length : count);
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
    CREATE(request) {
      const ino = fs.tree.create(request.ino, request.name(16), newFile(request));
      files.open(ino);
      sendCreated(request, ino);
    },
    TMPFILE: (request) => sendCreated(request, fs.tree.createUnnamed(request.ino, newFile(request))),
    OPEN(request) {
      const { ino } = request;
      const openFlags = request.u32(0);
      if (!control.owns(ino)) {
        files.open(ino);
        describeOpen(0, ino, openFlags);
        reply.send(request, OPEN_BYTES);
      } else if (!session.postponeForForgets(request)) {
        session.later(
          request,
          (signal) => control.open(ino, openFlags, signal),
          (copy, handle) => {
            reply.opened(0, handle, OpenFlag.DIRECT_IO | OpenFlag.NOFLUSH);
            reply.send(copy, OPEN_BYTES);
          },
        );
      }
    },
    RELEASE(request) {
      const handle = request.u64(0);
      if (control.owns(request.ino)) {
        control.close(handle);
      } else {
        if (handle === DIRTYING_HANDLE) kernelCache.countDirtying(request.ino, -1);
        files.release(request.ino);
      }
      reply.send(request);
    },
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
      const prepared = session.readAhead.claim(request.ino, byteOffset, byteCount);
      if (prepared !== undefined) return answer(prepared);
      const cache = files.cacheOf(request.ino);
      const target = reply.body.subarray(0, byteCount);
      unlessCold(request, byteOffset, byteCount, () => cache.read(target, byteOffset, answer));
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
