import { PREFERRED_IO_BYTES, type Stat } from '../../../fs/filesystem.js';
import { S_IFMT, S_IFREG, S_ISGID, S_ISUID } from '../../../fs/mode.js';
import type { Timestamp } from '../../../fs/timestamps.js';
import { transferBuffer } from '../../../host/transfer-buffer.js';
import type { Channel } from './channel.js';
import { MAX_TRANSFER_BYTES, StatxMask } from './protocol.js';
import { LITTLE_ENDIAN, type Request } from './request.js';
import { Attr, AttrOut, EntryOut, OpenOut, OutHeader, StatxOut, StatxTime, WriteOut } from './structures.js';

/** Every change goes through the kernel, so what it has cached stays true. */
const CACHE_SECONDS = 365 * 24 * 60 * 60;
const LOW = LITTLE_ENDIAN ? 0 : 4;

export interface KernelStat extends Stat {
  /** The kernel must ask for these attributes again each time. */
  readonly isVolatile?: boolean;
  /** A node id that holds for this lookup only, so the kernel must look the name up again each time. */
  readonly nodeId?: number;
}

/** Builds answers in one buffer. Offsets count from the end of the header. */
export class Reply {
  private readonly message = transferBuffer(MAX_TRANSFER_BYTES, OutHeader.BYTES);
  private readonly view = new DataView(this.message.buffer, this.message.byteOffset, this.message.length);
  readonly body = this.message.subarray(OutHeader.BYTES);

  constructor(private readonly channel: Channel) {}

  /** Answers with the first `byteCount` bytes of the body. */
  send(request: Request, byteCount: number = 0): void {
    this.transmit(request, 0, byteCount);
  }

  fail(request: Request, errno: number): void {
    this.transmit(request, -errno, 0);
  }

  u16(offset: number, value: number): void {
    this.view.setUint16(OutHeader.BYTES + offset, value, LITTLE_ENDIAN);
  }

  u32(offset: number, value: number): void {
    this.view.setUint32(OutHeader.BYTES + offset, value, LITTLE_ENDIAN);
  }

  /** Takes a safe integer of either sign. */
  u64(offset: number, value: number): void {
    this.u32(offset + LOW, value >>> 0);
    this.u32(offset + 4 - LOW, Math.floor(value / 2 ** 32));
  }

  zero(offset: number, byteCount: number): void {
    for (let done = 0; done < byteCount; done += 4) this.u32(offset + done, 0);
  }

  /** Without a `stat` it says that the name does not exist, which the kernel caches too. */
  entry(offset: number, stat: KernelStat | undefined): void {
    this.zero(offset, stat ? EntryOut.attr : EntryOut.BYTES);
    this.u64(offset + EntryOut.entryValid, stat?.nodeId ? 0 : CACHE_SECONDS);
    if (!stat) return;
    this.u64(offset + EntryOut.nodeId, stat.nodeId ?? stat.ino);
    this.u64(offset + EntryOut.generation, stat.generation);
    this.u64(offset + EntryOut.attrValid, attrSeconds(stat));
    this.attr(offset + EntryOut.attr, stat);
  }

  opened(offset: number, handle: number, flags: number): void {
    this.zero(offset, OpenOut.BYTES);
    this.u64(offset + OpenOut.handle, handle);
    this.u32(offset + OpenOut.flags, flags);
  }

  /** Answers with attributes. */
  attributes(request: Request, stat: KernelStat): void {
    this.zero(0, AttrOut.attr);
    this.u64(AttrOut.attrValid, attrSeconds(stat));
    this.attr(AttrOut.attr, stat);
    this.send(request, AttrOut.BYTES);
  }

  /** Answers with attributes and the time of birth. */
  statx(request: Request, stat: KernelStat, birthTime: Timestamp): void {
    const { device } = stat;
    this.zero(0, StatxOut.BYTES);
    this.u64(StatxOut.attrValid, attrSeconds(stat));
    this.u32(StatxOut.mask, StatxMask.BASIC_STATS | StatxMask.BIRTH_TIME);
    this.u32(StatxOut.blockSize, PREFERRED_IO_BYTES);
    this.u32(StatxOut.linkCount, stat.linkCount);
    this.u32(StatxOut.uid, stat.uid);
    this.u32(StatxOut.gid, stat.gid);
    this.u16(StatxOut.mode, stat.mode);
    this.u64(StatxOut.ino, stat.ino);
    this.u64(StatxOut.size, stat.size);
    this.u64(StatxOut.blocks, stat.blocks);
    this.statxTime(StatxOut.atime, stat.atime);
    this.statxTime(StatxOut.birthTime, birthTime);
    this.statxTime(StatxOut.ctime, stat.ctime);
    this.statxTime(StatxOut.mtime, stat.mtime);
    // A device number has its 12 major bits between the low 8 and the high 12 of the minor.
    this.u32(StatxOut.deviceMajor, (device >>> 8) & 0xfff);
    this.u32(StatxOut.deviceMinor, (device & 0xff) | ((device >>> 20) << 8));
    this.send(request, StatxOut.BYTES);
  }

  /** Answers a write or a copy. */
  written(request: Request, byteCount: number): void {
    this.zero(0, WriteOut.BYTES);
    this.u32(WriteOut.size, byteCount);
    this.send(request, WriteOut.BYTES);
  }

  private attr(offset: number, stat: Stat): void {
    this.u64(offset + Attr.ino, stat.ino);
    this.u64(offset + Attr.size, stat.size);
    this.u64(offset + Attr.blocks, stat.blocks);
    this.u64(offset + Attr.atime, stat.atime.seconds);
    this.u32(offset + Attr.atimeNanoseconds, stat.atime.nanoseconds);
    this.u64(offset + Attr.mtime, stat.mtime.seconds);
    this.u32(offset + Attr.mtimeNanoseconds, stat.mtime.nanoseconds);
    this.u64(offset + Attr.ctime, stat.ctime.seconds);
    this.u32(offset + Attr.ctimeNanoseconds, stat.ctime.nanoseconds);
    this.u32(offset + Attr.mode, stat.mode);
    this.u32(offset + Attr.linkCount, stat.linkCount);
    this.u32(offset + Attr.uid, stat.uid);
    this.u32(offset + Attr.gid, stat.gid);
    this.u32(offset + Attr.device, stat.device);
    this.u32(offset + Attr.blockSize, PREFERRED_IO_BYTES);
    this.u32(offset + Attr.flags, 0);
  }

  private statxTime(offset: number, { seconds, nanoseconds }: Timestamp): void {
    this.u64(offset + StatxTime.seconds, seconds);
    this.u32(offset + StatxTime.nanoseconds, nanoseconds);
  }

  private transmit(request: Request, error: number, byteCount: number): void {
    const { view } = this;
    view.setUint32(OutHeader.length, OutHeader.BYTES + byteCount, LITTLE_ENDIAN);
    view.setInt32(OutHeader.error, error, LITTLE_ENDIAN);
    view.setInt32(OutHeader.unique, request.idFirstWord, LITTLE_ENDIAN);
    view.setInt32(OutHeader.unique + 4, request.idSecondWord, LITTLE_ENDIAN);
    request.answered = true;
    this.channel.send(this.message, OutHeader.BYTES + byteCount);
  }
}

/** A write can clear set-id bits without the kernel being told, so a mode that has them is never cached. */
function attrSeconds({ mode, isVolatile }: KernelStat): number {
  if (isVolatile) return 0;
  return mode & (S_ISUID | S_ISGID) && (mode & S_IFMT) === S_IFREG ? 0 : CACHE_SECONDS;
}
