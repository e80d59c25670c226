import { constants } from 'node:os';
import { PERMISSION_BITS, S_IFREG } from '../../../fs/mode.js';
import type { InodeNumber, NewInode } from '../../../state/driver-port.js';
import { Access, accessOf } from '../../writers.js';
import type { Handlers, Session } from '../session.js';
import { OpenFlag } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import { CreateIn, EntryOut, OpenIn, OpenOut, ReleaseIn } from '../wire/structures.js';
import { creatorOf } from './caller.js';

const UNCACHED = OpenFlag.DIRECT_IO | OpenFlag.NOFLUSH;

/** Opening and closing, of both data files and control files. */
export function openHandlers(session: Session): Handlers {
  const { fs, reply, control, reportNodes, kernelCache } = session;
  const { files, inodes } = fs;

  /** A data file's handle is its `Access`. A file that backs a block device cannot be mapped, however it is opened. */
  function handleFor(openFlags: number): number {
    const access = accessOf(openFlags);
    return session.backsBlockDevice && access === Access.READ_WRITE ? Access.WRITE_ONLY : access;
  }

  function flagsFor(keepsCache: boolean): number {
    if (session.backsBlockDevice) return UNCACHED | OpenFlag.PARALLEL_DIRECT_WRITES;
    return OpenFlag.NOFLUSH | (keepsCache ? OpenFlag.KEEP_CACHE : 0);
  }

  function newFile(request: Request): NewInode {
    const { uid, gid } = creatorOf(request);
    const mode = S_IFREG | (request.u32(CreateIn.mode) & PERMISSION_BITS);
    return { mode, umask: request.u32(CreateIn.umask), uid, gid };
  }

  function sendCreated(request: Request, ino: InodeNumber): void {
    const handle = handleFor(request.u32(CreateIn.flags));
    kernelCache.writers.open(ino, handle);
    inodes.addReferences(ino, 1);
    reply.entry(0, session.statAfterChange(ino));
    reply.opened(EntryOut.BYTES, handle, flagsFor(true));
    reply.send(request, EntryOut.BYTES + OpenOut.BYTES);
  }

  function sendOpened(request: Request, handle: number, flags: number): void {
    reply.opened(0, handle, flags);
    reply.send(request, OpenOut.BYTES);
  }

  function openData(request: Request, openFlags: number): void {
    const { ino, pid } = request;
    const handle = handleFor(openFlags);
    if (kernelCache.delaysOpen(ino, handle, pid)) {
      session.postponeWhile(request, () => kernelCache.delaysOpen(ino, handle));
      return;
    }
    files.open(ino);
    sendOpened(request, handle, flagsFor(kernelCache.open(ino, handle, pid)));
  }

  function openControl(request: Request, openFlags: number): void {
    const { ino, pid } = request;
    session.answerAsync(
      request,
      (signal) => control.open(ino, openFlags, signal, pid),
      (copy, opened) => {
        const { handle, isCached } = reportNodes.open(ino, copy.nodeId, opened);
        sendOpened(copy, handle, isCached ? OpenFlag.NOFLUSH : UNCACHED);
      },
    );
  }

  return {
    CREATE(request) {
      const ino = fs.tree.create(request.ino, request.name(CreateIn.BYTES), newFile(request));
      files.open(ino);
      sendCreated(request, ino);
    },
    TMPFILE: (request) => sendCreated(request, fs.tree.createUnnamed(request.ino, newFile(request))),
    OPEN(request) {
      const openFlags = request.u32(OpenIn.flags);
      if (!control.owns(request.ino)) openData(request, openFlags);
      else if (!session.waitForForgets(request)) openControl(request, openFlags);
    },
    FLUSH(request) {
      // After ENOSYS, which saves this request from then on, Linux 5.4 no longer reports a failed write-back at close.
      if (!kernelCache.hasWritebackCache) return reply.fail(request, constants.errno.ENOSYS);
      reply.send(request);
    },
    RELEASE(request) {
      const handle = request.u64(ReleaseIn.handle);
      if (control.owns(request.ino)) {
        reportNodes.release(request.nodeId, handle);
      } else {
        kernelCache.release(request.ino, handle);
        files.release(request.ino);
      }
      reply.send(request);
    },
  };
}
