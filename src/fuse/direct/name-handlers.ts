import type { Name } from '../../base/escape.js';
import { NONE } from '../../base/record-table.js';
import type { InodeNumber } from '../../fs/inode-table.js';
import { PERMISSION_BITS, S_IFDIR, S_IFLNK } from '../../fs/mode.js';
import { MAX_TRANSFER_BYTES } from './protocol.js';
import { ENTRY_BYTES, OPEN_BYTES } from './reply.js';
import type { Request } from './request.js';
import type { Handlers, Session } from './session.js';

const DIRENT_HEADER_BYTES = 24;

/** Requests about names. Each entry handed to the kernel is a reference, which it gives back with FORGET. */
export function nameHandlers(session: Session): Handlers {
  const { fs, reply } = session;
  const { tree, inodes } = fs;

  function sendEntry(request: Request, ino: InodeNumber): void {
    if (ino !== NONE) inodes.addReferences(ino, 1);
    reply.entry(0, ino === NONE ? undefined : session.bypass.stat(ino));
    reply.send(request, ENTRY_BYTES);
  }

  function make(request: Request, name: Name, mode: number, device?: number, symlinkTarget?: string): void {
    const { uid, gid } = request;
    sendEntry(request, tree.create(request.ino, name, { mode, uid, gid, device, symlinkTarget }));
  }

  function otherInode(request: Request): InodeNumber {
    const ino = request.u64(0);
    inodes.table.require(ino);
    return ino;
  }

  function rename(request: Request, namesOffset: number, flags: number): void {
    const oldName = request.name(namesOffset);
    tree.rename(request.ino, oldName, otherInode(request), request.name(namesOffset + oldName.length + 1), flags);
    reply.send(request);
  }

  function list(request: Request, entryBytes: number): void {
    const capacity = Math.min(request.u32(16), MAX_TRANSFER_BYTES);
    const openFlags = request.u32(32);
    let at = 0;
    tree.list(request.ino, request.u64(8), (name, ino, resumeAt) => {
      const end = at + entryBytes + ((DIRENT_HEADER_BYTES + name.length + 7) & ~7);
      if (end > capacity) return false;
      if (entryBytes > 0) {
        // The kernel takes no reference for these two.
        const isDot = name === '.' || name === '..';
        reply.entry(at, isDot ? undefined : session.bypass.stat(ino));
        if (!isDot) inodes.addReferences(ino, 1);
      }
      const dirent = at + entryBytes;
      reply.u64(end - 8, 0);
      reply.u64(dirent, ino);
      reply.u64(dirent + 8, resumeAt);
      reply.u32(dirent + 16, name.length);
      reply.u32(dirent + 20, inodes.table.typeOf(ino) >> 12);
      reply.body.write(name, dirent + DIRENT_HEADER_BYTES, 'latin1');
      at = end;
      return true;
    });
    inodes.noteAccessed(request.ino, openFlags);
    reply.send(request, at);
  }

  return {
    LOOKUP: (request) => sendEntry(request, tree.lookup(request.ino, request.name(0))),
    FORGET: (request) => inodes.addReferences(request.ino, -request.u64(0)),
    BATCH_FORGET(request) {
      for (let index = 0, count = request.u32(0); index < count; index++) {
        const ino = request.u64(8 + index * 16);
        if (inodes.table.exists(ino)) inodes.addReferences(ino, -request.u64(16 + index * 16));
      }
    },
    MKNOD: (request) => make(request, request.name(16), request.u32(0) & 0xffff, request.u32(4)),
    MKDIR: (request) => make(request, request.name(8), S_IFDIR | (request.u32(0) & PERMISSION_BITS)),
    SYMLINK(request) {
      const name = request.name(0);
      make(request, name, S_IFLNK | 0o777, 0, request.name(name.length + 1));
    },
    READLINK: (request) => reply.send(request, reply.body.write(fs.readSymlink(request.ino), 'latin1')),
    LINK(request) {
      const ino = otherInode(request);
      tree.link(ino, request.ino, request.name(8));
      sendEntry(request, ino);
    },
    UNLINK(request) {
      tree.unlink(request.ino, request.name(0));
      reply.send(request);
    },
    RMDIR(request) {
      tree.removeDirectory(request.ino, request.name(0));
      reply.send(request);
    },
    RENAME: (request) => rename(request, 8, 0),
    RENAME2: (request) => rename(request, 16, request.u32(8)),
    OPENDIR(request) {
      reply.opened(0, 0, 0);
      reply.send(request, OPEN_BYTES);
    },
    READDIR: (request) => list(request, 0),
    READDIRPLUS: (request) => list(request, ENTRY_BYTES),
    RELEASEDIR: (request) => reply.send(request),
  };
}
