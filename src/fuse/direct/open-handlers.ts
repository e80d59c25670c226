import { constants } from 'node:fs';
import type { InodeNumber } from '../../fs/inode-table.js';
import type { NewInode } from '../../fs/inodes.js';
import { PERMISSION_BITS, S_IFREG } from '../../fs/mode.js';
import { InitFlag, OpenFlag } from './protocol.js';
import { ENTRY_BYTES, OPEN_BYTES } from './reply.js';
import type { Request } from './request.js';
import type { Handlers, Session } from './session.js';

/** The handle of a data file says only how it uses the kernel's cache. */
export const DataHandle = {
  PLAIN: 0,
  /** The kernel can hold dirty pages through it. */
  DIRTYING: 1,
  BYPASSING: 2,
} as const;

const CACHED = OpenFlag.KEEP_CACHE | OpenFlag.NOFLUSH;
const UNCACHED = OpenFlag.DIRECT_IO | OpenFlag.NOFLUSH;

/** Opening and closing, of both data files and control files. */
export function openHandlers(session: Session): Handlers {
  const { fs, reply, control, kernelCache, bypass } = session;
  const { files, inodes } = fs;

  /** Fills in `fuse_open_out`. A shared mapping needs `O_RDWR`; the writeback cache needs only write access. */
  function describeOpen(offset: number, ino: InodeNumber, openFlags: number): void {
    const dirtying = constants.O_RDWR | (session.features & InitFlag.WRITEBACK_CACHE ? constants.O_WRONLY : 0);
    if (openFlags & dirtying) {
      kernelCache.countDirtying(ino, 1);
      reply.opened(offset, DataHandle.DIRTYING, CACHED);
    } else if (bypass.admit(ino, openFlags)) {
      reply.opened(offset, DataHandle.BYPASSING, UNCACHED);
    } else {
      reply.opened(offset, DataHandle.PLAIN, CACHED);
    }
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
            reply.opened(0, handle, UNCACHED);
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
        if (handle === DataHandle.DIRTYING) kernelCache.countDirtying(request.ino, -1);
        if (handle === DataHandle.BYPASSING) bypass.release(request.ino);
        files.release(request.ino);
      }
      reply.send(request);
    },
  };
}
