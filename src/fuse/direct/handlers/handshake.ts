import { SwapfsError } from '../../../base/errors.js';
import { isProcOurs } from '../../../control/caller-root.js';
import type { Handlers, Session } from '../session.js';
import {
  InitFlag,
  InitFlag2,
  MAX_TRANSFER_BYTES,
  OLDEST_MINOR,
  PROTOCOL_MAJOR,
  PROTOCOL_MINOR,
} from '../wire/protocol.js';
import { InitIn, InitOut } from '../wire/structures.js';

const MAX_BACKGROUND = 64;
const MAX_BACKGROUND_FOR_BLOCK_DEVICE = 1024;

/**
 * Each is used if the kernel offers it, and none is required. `ASYNC_DIO` is only for uncached files of a fixed
 * size: the kernel finishes such a write outside the inode's lock, and keeps old pages and an old size in its cache.
 * `ATOMIC_O_TRUNC` is left out, since we would empty a file before the kernel has checked that it may be truncated,
 * which a running program may not be.
 */
const WANTED =
  InitFlag.ASYNC_READ |
  InitFlag.BIG_WRITES |
  InitFlag.DO_READDIRPLUS |
  InitFlag.READDIRPLUS_AUTO |
  InitFlag.PARALLEL_DIROPS |
  InitFlag.MAX_PAGES |
  InitFlag.CACHE_SYMLINKS |
  InitFlag.EXPORT_SUPPORT |
  InitFlag.NO_OPENDIR_SUPPORT |
  InitFlag.INIT_EXT |
  InitFlag.POSIX_ACL |
  InitFlag.SETXATTR_EXT |
  // The umask is ours to apply, since a default ACL overrides it.
  InitFlag.DONT_MASK |
  // Without it, a `stat` that overtakes a growing direct write invalidates the whole file, pinned pages too.
  InitFlag.EXPLICIT_INVAL_DATA |
  // Without it, the kernel asks for the file's capabilities before every write.
  InitFlag.HANDLE_KILLPRIV_V2;

export function handshakeHandlers(session: Session): Handlers {
  const { reply, kernelCache } = session;
  let wanted = WANTED;
  if (kernelCache.hasWritebackCache) wanted |= InitFlag.WRITEBACK_CACHE;
  if (session.backsBlockDevice) wanted |= InitFlag.ASYNC_DIO;
  const maxBackground = session.backsBlockDevice ? MAX_BACKGROUND_FOR_BLOCK_DEVICE : MAX_BACKGROUND;
  return {
    INIT(request) {
      const minor = request.u32(InitIn.minor);
      if (request.u32(InitIn.major) !== PROTOCOL_MAJOR || minor < OLDEST_MINOR) throw new SwapfsError('EPROTO');
      session.minor = Math.min(minor, PROTOCOL_MINOR);
      session.features = request.u32(InitIn.flags) & wanted;
      if (session.features & InitFlag.WRITEBACK_CACHE) session.fs.times.leaveFileTimesToKernel();
      // With idmapped mounts most requests name no user or group, so /proc must be able to.
      const wanted2 = isProcOurs() ? InitFlag2.ALLOW_IDMAP : 0;
      const features2 = session.features & InitFlag.INIT_EXT ? request.u32(InitIn.flags2) & wanted2 : 0;
      reply.zero(0, InitOut.BYTES);
      reply.u32(InitOut.major, PROTOCOL_MAJOR);
      reply.u32(InitOut.minor, session.minor);
      reply.u32(InitOut.maxReadAhead, MAX_TRANSFER_BYTES);
      reply.u32(InitOut.flags, session.features);
      reply.u32(InitOut.flags2, features2);
      reply.u16(InitOut.maxBackground, maxBackground);
      reply.u16(InitOut.congestionThreshold, maxBackground);
      reply.u32(InitOut.maxWrite, MAX_TRANSFER_BYTES);
      reply.u32(InitOut.timeGranularity, 1);
      // This alone limits a read, and it counts the kernel's pages.
      reply.u16(InitOut.maxPages, MAX_TRANSFER_BYTES / kernelCache.pageBytes);
      reply.send(request, InitOut.BYTES);
    },
    DESTROY: (request) => reply.send(request),
  };
}
