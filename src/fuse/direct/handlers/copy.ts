import { SwapfsError } from '../../../base/errors.js';
import type { InodeNumber } from '../../../state/driver-port.js';
import type { Handlers, Session } from '../session.js';
import { inodeOf, type Request } from '../wire/request.js';
import { CopyFileRangeIn, CopyFileRangeOut } from '../wire/structures.js';

/** Linux 5.10. Before 5.8, which has no revision of its own, the kernel kept stale pages of the target. */
const COHERENT_COPY_MINOR = 32;
/** The most that one system call moves. */
const MAX_COPY_BYTES = 0x7fff_f000;

/**
 * `copy_file_range`. Before it asks, the kernel writes back both ranges and has the target's set-id bits cleared.
 * Afterwards it drops the target's pages. On `EOPNOTSUPP` it copies by reading and writing.
 */
export function copyHandlers(session: Session): Handlers {
  const { fs, reply, control, kernelCache } = session;

  /**
   * The kernel drops the target's pages without writing them back. That would lose a store through a mapping, even one
   * made during the copy, to the bytes beside the range, and would detach a mapped page that is pinned for I/O.
   */
  function endangersMapping(ino: InodeNumber, start: number, end: number): boolean {
    const { pageBytes, writers } = kernelCache;
    const size = fs.files.sizeOf(ino);
    if (start - (start % pageBytes) >= size) return false;
    return writers.mayBeMapped(ino) || start % pageBytes > 0 || (end % pageBytes > 0 && end < size);
  }

  function copy(request: Request, answer: (request: Request, byteCount: number) => void): void {
    if (session.minor < COHERENT_COPY_MINOR) throw new SwapfsError('ENOSYS');
    const [source, target] = [request.ino, inodeOf(request.u64(CopyFileRangeIn.nodeIdOut))];
    const [from, to] = [request.u64(CopyFileRangeIn.offsetIn), request.u64(CopyFileRangeIn.offsetOut)];
    fs.inodes.require(target);
    if (control.owns(source) || control.owns(target)) throw new SwapfsError('EOPNOTSUPP');
    const byteCount = Math.min(request.u64(CopyFileRangeIn.length), MAX_COPY_BYTES);
    // The kernel asks for no more than its own size, so it has a dirty page further on.
    const isSourceBehind = kernelCache.hasWritebackCache && from + byteCount > fs.files.sizeOf(source);
    if (isSourceBehind || endangersMapping(target, to, to + byteCount)) throw new SwapfsError('EOPNOTSUPP');
    const job = fs.files.copy(source, from, target, to, byteCount);
    session.afterJob(request, kernelCache.spaceGuard?.guardCopy(target, to, byteCount, job) ?? job, answer);
  }

  return {
    COPY_FILE_RANGE: (request) => copy(request, (current, count) => reply.written(current, count)),
    // Linux 6.18 tries this one first, and asks for no copy again if two of them get ENOSYS at once.
    COPY_FILE_RANGE_64: (request) =>
      copy(request, (current, count) => {
        reply.u64(CopyFileRangeOut.bytesCopied, count);
        reply.send(current, CopyFileRangeOut.BYTES);
      }),
  };
}
