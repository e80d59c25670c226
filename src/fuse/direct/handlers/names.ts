import { constants } from 'node:os';
import { SwapfsError } from '../../../base/errors.js';
import type { Name } from '../../../base/escape.js';
import { NONE } from '../../../base/record-table.js';
import { PERMISSION_BITS, S_IFDIR, S_IFLNK } from '../../../fs/mode.js';
import { RENAME_WHITEOUT } from '../../../fs/tree.js';
import type { InodeNumber } from '../../../state/driver-port.js';
import type { Handlers, Session } from '../session.js';
import { InitFlag, MAX_TRANSFER_BYTES } from '../wire/protocol.js';
import { inodeOf, type Request } from '../wire/request.js';
import {
  BatchForgetIn,
  Dirent,
  EntryOut,
  ForgetIn,
  ForgetOne,
  LinkIn,
  MkdirIn,
  MknodIn,
  OpenOut,
  ReadIn,
  Rename2In,
  RenameIn,
} from '../wire/structures.js';
import { creatorOf } from './caller.js';

/**
 * Without OPENDIR the kernel caches each listing that it has seen end in an empty answer. A scan can lose its place in
 * that cache and end early, if another refills it after a change. So a listing ends with these bytes instead, too few
 * for an entry, which the kernel skips.
 */
const END_OF_LISTING_BYTES = 8;

/** Requests about names. Each entry handed to the kernel is a reference, which it gives back with FORGET. */
export function nameHandlers(session: Session): Handlers {
  const { fs, reply, control, reportNodes } = session;
  const { tree, inodes } = fs;

  const skipsOpen = (): boolean => (session.features & InitFlag.NO_OPENDIR_SUPPORT) !== 0;

  function sendEntry(request: Request, ino: InodeNumber): void {
    if (ino !== NONE) inodes.addReferences(ino, 1);
    if (control.isReport(ino)) reply.entry(0, reportNodes.lookUp(ino));
    else reply.entry(0, ino === NONE ? undefined : session.stat(ino));
    reply.send(request, EntryOut.BYTES);
  }

  function forget(nodeId: number, lookups: number): void {
    const ino = inodeOf(nodeId);
    if (!inodes.exists(ino)) return;
    if (nodeId !== ino) reportNodes.forget(nodeId);
    inodes.addReferences(ino, -lookups);
    if (!inodes.exists(ino) || !inodes.isReferenced(ino)) session.kernelCache.forget(ino);
  }

  function make(
    request: Request,
    name: Name,
    mode: number,
    umask: number,
    device?: number,
    symlinkTarget?: string,
  ): void {
    const { uid, gid } = creatorOf(request);
    sendEntry(request, tree.create(request.ino, name, { mode, umask, uid, gid, device, symlinkTarget }));
  }

  function inodeAt(request: Request, field: number): InodeNumber {
    const ino = inodeOf(request.u64(field));
    inodes.require(ino);
    return ino;
  }

  function rename(request: Request, namesOffset: number, flags: number): void {
    const oldName = request.name(namesOffset);
    tree.rename(
      request.ino,
      oldName,
      inodeAt(request, RenameIn.newDirectory),
      request.name(namesOffset + oldName.length + 1),
      flags,
      flags & RENAME_WHITEOUT ? creatorOf(request) : undefined,
    );
    reply.send(request);
  }

  function list(request: Request, entryBytes: number): void {
    // Only an answer with no entry ends a listing, so a shorter one loses nothing.
    const capacity = Math.min(request.u32(ReadIn.size), MAX_TRANSFER_BYTES);
    const openFlags = request.u32(ReadIn.openFlags);
    let at = 0;
    tree.list(request.ino, request.u64(ReadIn.offset), (name, ino, resumeAt) => {
      const end = at + entryBytes + ((Dirent.BYTES + name.length + 7) & ~7);
      if (end > capacity && at === 0) throw new SwapfsError('EINVAL');
      if (end > capacity) return false;
      if (entryBytes > 0) {
        // The kernel takes no reference for the dots, and a report must be looked up anyway.
        const isNameOnly = name === '.' || name === '..' || control.isReport(ino);
        reply.entry(at, isNameOnly ? undefined : session.stat(ino));
        if (!isNameOnly) inodes.addReferences(ino, 1);
      }
      const dirent = at + entryBytes;
      reply.u64(end - 8, 0);
      reply.u64(dirent + Dirent.ino, ino);
      reply.u64(dirent + Dirent.offset, resumeAt);
      reply.u32(dirent + Dirent.nameLength, name.length);
      reply.u32(dirent + Dirent.type, inodes.typeOf(ino) >> 12);
      reply.body.write(name, dirent + Dirent.BYTES, 'latin1');
      at = end;
      return true;
    });
    fs.times.noteAccessed(request.ino, openFlags);
    if (at === 0 && skipsOpen()) {
      at = END_OF_LISTING_BYTES;
      reply.zero(0, at);
    }
    reply.send(request, at);
  }

  return {
    LOOKUP(request) {
      const { ino } = request;
      const name = request.name(0);
      sendEntry(request, name === '.' || name === '..' ? tree.lookupRelative(ino, name) : tree.lookup(ino, name));
    },
    FORGET: (request) => forget(request.nodeId, request.u64(ForgetIn.lookups)),
    BATCH_FORGET(request) {
      for (let index = 0, count = request.u32(BatchForgetIn.count); index < count; index++) {
        const at = BatchForgetIn.BYTES + index * ForgetOne.BYTES;
        forget(request.u64(at + ForgetOne.nodeId), request.u64(at + ForgetOne.lookups));
      }
    },
    MKNOD(request) {
      const mode = request.u32(MknodIn.mode) & 0xffff;
      make(request, request.name(MknodIn.BYTES), mode, request.u32(MknodIn.umask), request.u32(MknodIn.device));
    },
    MKDIR(request) {
      const mode = S_IFDIR | (request.u32(MkdirIn.mode) & PERMISSION_BITS);
      make(request, request.name(MkdirIn.BYTES), mode, request.u32(MkdirIn.umask));
    },
    SYMLINK(request) {
      const name = request.name(0);
      make(request, name, S_IFLNK | 0o777, 0, 0, request.name(name.length + 1));
    },
    READLINK: (request) => reply.send(request, reply.body.write(fs.readSymlink(request.ino), 'latin1')),
    LINK(request) {
      const ino = inodeAt(request, LinkIn.oldNodeId);
      tree.link(ino, request.ino, request.name(LinkIn.BYTES));
      inodes.addReferences(ino, 1);
      reply.entry(0, session.statAfterChange(ino));
      reply.send(request, EntryOut.BYTES);
    },
    UNLINK(request) {
      tree.unlink(request.ino, request.name(0));
      reply.send(request);
    },
    RMDIR(request) {
      tree.removeDirectory(request.ino, request.name(0));
      reply.send(request);
    },
    RENAME: (request) => rename(request, RenameIn.BYTES, 0),
    RENAME2: (request) => rename(request, Rename2In.BYTES, request.u32(Rename2In.flags)),
    OPENDIR(request) {
      // The kernel then sends neither this nor RELEASEDIR again.
      if (skipsOpen()) return reply.fail(request, constants.errno.ENOSYS);
      reply.opened(0, 0, 0);
      reply.send(request, OpenOut.BYTES);
    },
    READDIR: (request) => list(request, 0),
    READDIRPLUS: (request) => list(request, EntryOut.BYTES),
    RELEASEDIR: (request) => reply.send(request),
  };
}
