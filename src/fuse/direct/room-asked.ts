import type { InodeNumber } from '../../state/driver-port.js';
import { Opcode } from './wire/protocol.js';
import type { Request } from './wire/request.js';
import { CopyFileRangeIn, FallocateIn, SetattrIn, WriteIn } from './wire/structures.js';

/** For the log, the inode in which a request wanted room, and how much if it says so. */
export function roomAskedBy(request: Request): [ino: InodeNumber, byteCount: number] {
  switch (request.opcode) {
    case Opcode.WRITE:
      return [request.ino, request.u32(WriteIn.size)];
    case Opcode.SETATTR:
      return [request.ino, request.u64(SetattrIn.size)];
    case Opcode.FALLOCATE:
      return [request.ino, request.u64(FallocateIn.length)];
    case Opcode.COPY_FILE_RANGE:
    case Opcode.COPY_FILE_RANGE_64:
      return [request.u64(CopyFileRangeIn.nodeIdOut), request.u64(CopyFileRangeIn.length)];
    default:
      return [request.ino, 0];
  }
}
