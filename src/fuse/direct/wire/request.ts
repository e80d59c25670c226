import { SwapfsError } from '../../../base/errors.js';
import type { Name } from '../../../base/escape.js';
import { InHeader } from './structures.js';

const TWO_TO_32 = 2 ** 32;
/** A node id is an inode number, plus a multiple of this for a control file. */
export const INODE_NUMBERS = TWO_TO_32;

export function inodeOf(nodeId: number): number {
  return nodeId < INODE_NUMBERS ? nodeId : nodeId % INODE_NUMBERS;
}

/** Both the device and Node use the machine's own byte order. */
export const LITTLE_ENDIAN = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1;
const LOW = LITTLE_ENDIAN ? 0 : 4;
const HIGH = 4 - LOW;

/** One request from the kernel. Offsets count from the end of the header, and a read past the end is `EINVAL`. */
export class Request {
  opcode = 0;
  /** The request's 64-bit id, as the two words that its answer must repeat. */
  idFirstWord = 0;
  idSecondWord = 0;
  nodeId = 0;
  ino = 0;
  uid = 0;
  gid = 0;
  pid = 0;
  // A request waits at most once for each reason.
  hasPolledDisk = false;
  hasWaitedForDisk = false;
  hasWaitedForForgets = false;
  answered = false;
  private length = 0;
  private readonly view: DataView;

  constructor(readonly buffer: Buffer) {
    this.view = new DataView(buffer.buffer, buffer.byteOffset, buffer.length);
  }

  /** Takes the first `length` bytes of the buffer as a request. False if they do not hold a header. */
  decode(length: number): boolean {
    if (length < InHeader.BYTES) return false;
    const { view } = this;
    this.length = length;
    this.opcode = view.getUint32(InHeader.opcode, LITTLE_ENDIAN);
    this.idFirstWord = view.getInt32(InHeader.unique, LITTLE_ENDIAN);
    this.idSecondWord = view.getInt32(InHeader.unique + 4, LITTLE_ENDIAN);
    this.nodeId = this.u64(InHeader.nodeId - InHeader.BYTES);
    this.ino = inodeOf(this.nodeId);
    this.uid = view.getUint32(InHeader.uid, LITTLE_ENDIAN);
    this.gid = view.getUint32(InHeader.gid, LITTLE_ENDIAN);
    this.pid = view.getUint32(InHeader.pid, LITTLE_ENDIAN);
    this.answered = false;
    return true;
  }

  /** A request that stays valid after the next one has been read. */
  copy(): Request {
    const copy = new Request(Buffer.from(this.buffer.subarray(0, this.length)));
    copy.decode(this.length);
    const { hasPolledDisk, hasWaitedForDisk, hasWaitedForForgets } = this;
    return Object.assign(copy, { hasPolledDisk, hasWaitedForDisk, hasWaitedForForgets });
  }

  /** The id that stands at `offset`, or the request's own, as a map key. */
  key(offset: number = InHeader.unique - InHeader.BYTES): bigint {
    return this.view.getBigUint64(this.at(offset, 8), LITTLE_ENDIAN);
  }

  u32(offset: number): number {
    return this.view.getUint32(this.at(offset, 4), LITTLE_ENDIAN);
  }

  /** Exact up to 2^53, and past that larger than any limit of ours. */
  u64(offset: number): number {
    const at = this.at(offset, 8);
    const low = this.view.getUint32(at + LOW, LITTLE_ENDIAN);
    const high = this.view.getUint32(at + HIGH, LITTLE_ENDIAN);
    return high === 0 ? low : high * TWO_TO_32 + low;
  }

  /** Clamped to the safe integers. */
  i64(offset: number): number {
    const value = Number(this.view.getBigInt64(this.at(offset, 8), LITTLE_ENDIAN));
    return Math.max(Number.MIN_SAFE_INTEGER, Math.min(value, Number.MAX_SAFE_INTEGER));
  }

  bytes(offset: number, byteCount: number): Buffer {
    const at = this.at(offset, byteCount);
    return this.buffer.subarray(at, at + byteCount);
  }

  /** The bytes up to the next NUL. */
  name(offset: number): Name {
    const start = this.at(offset, 1);
    let end = start;
    while (end < this.length && this.buffer[end] !== 0) end++;
    if (end === this.length) throw new SwapfsError('EINVAL');
    return this.buffer.toString('latin1', start, end);
  }

  private at(offset: number, byteCount: number): number {
    if (InHeader.BYTES + offset + byteCount > this.length) throw new SwapfsError('EINVAL');
    return InHeader.BYTES + offset;
  }
}
