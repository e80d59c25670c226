import { SwapfsError } from '../../base/errors.js';
import { PAGE_SIZE } from '../../base/units.js';
import { InitFlag, MAX_TRANSFER_BYTES, OLDEST_MINOR, PROTOCOL_MAJOR, PROTOCOL_MINOR } from './protocol.js';
import type { Handlers, Session } from './session.js';

const INIT_OUT_BYTES = 64;
const MAX_BACKGROUND = 64;

/** Each is used if the kernel offers it, and none is required. */
const WANTED =
  InitFlag.ASYNC_READ |
  InitFlag.BIG_WRITES |
  InitFlag.DO_READDIRPLUS |
  InitFlag.READDIRPLUS_AUTO |
  InitFlag.ASYNC_DIO |
  InitFlag.PARALLEL_DIROPS |
  InitFlag.MAX_PAGES |
  InitFlag.CACHE_SYMLINKS |
  // Without it, the kernel asks for the file's capabilities before every write.
  InitFlag.HANDLE_KILLPRIV_V2;

export function handshakeHandlers(session: Session, writebackCache: boolean): Handlers {
  const { reply } = session;
  return {
    INIT(request) {
      const minor = request.u32(4);
      if (request.u32(0) !== PROTOCOL_MAJOR || minor < OLDEST_MINOR) throw new SwapfsError('EPROTO');
      session.features = request.u32(12) & (WANTED | (writebackCache ? InitFlag.WRITEBACK_CACHE : 0));
      reply.zero(0, INIT_OUT_BYTES);
      reply.u32(0, PROTOCOL_MAJOR);
      reply.u32(4, Math.min(minor, PROTOCOL_MINOR));
      reply.u32(8, MAX_TRANSFER_BYTES); // max_readahead
      reply.u32(12, session.features);
      reply.u16(16, MAX_BACKGROUND);
      reply.u16(18, MAX_BACKGROUND); // congestion_threshold
      reply.u32(20, MAX_TRANSFER_BYTES); // max_write
      reply.u32(24, 1); // time_gran, in nanoseconds
      reply.u16(28, MAX_TRANSFER_BYTES / PAGE_SIZE); // max_pages
      reply.send(request, INIT_OUT_BYTES);
    },
    DESTROY: (request) => reply.send(request),
  };
}
