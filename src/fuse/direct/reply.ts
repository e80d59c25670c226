import { PREFERRED_IO_BYTES, type Stat } from '../../fs/filesystem.js';
import { S_IFMT, S_IFREG, S_ISGID, S_ISUID } from '../../fs/mode.js';
import { transferBuffer } from '../../host/transfer-buffer.js';
import { MAX_TRANSFER_BYTES, OUT_HEADER_BYTES } from './protocol.js';
import { LITTLE_ENDIAN, type Request } from './request.js';

export const ENTRY_BYTES = 128;
export const ATTR_REPLY_BYTES = 104;
export const OPEN_BYTES = 16;

/** Every change goes through the kernel, so what it has cached stays true. */
const CACHE_SECONDS = 365 * 24 * 60 * 60;
const LOW = LITTLE_ENDIAN ? 0 : 4;

/** Where the driver's messages go. */
export interface Channel {
  send(message: Buffer, byteCount: number): void;
  /** Sends from another thread, for messages that make the kernel wait for answers of ours. Never rejects. */
  sendOffThread(message: Buffer): Promise<void>;
}

/** Builds answers in one buffer. Offsets count from the end of the header. */
export class Reply {
  private readonly message = transferBuffer(MAX_TRANSFER_BYTES, OUT_HEADER_BYTES);
  private readonly view = new DataView(this.message.buffer, this.message.byteOffset, this.message.length);
  readonly body = this.message.subarray(OUT_HEADER_BYTES);

  constructor(private readonly channel: Channel) {}

  /** Answers with the first `byteCount` bytes of the body. */
  send(request: Request, byteCount: number = 0): void {
    this.transmit(request, 0, byteCount);
  }

  fail(request: Request, errno: number): void {
    this.transmit(request, -errno, 0);
  }

  u16(offset: number, value: number): void {
    this.view.setUint16(OUT_HEADER_BYTES + offset, value, LITTLE_ENDIAN);
  }

  u32(offset: number, value: number): void {
    this.view.setUint32(OUT_HEADER_BYTES + offset, value, LITTLE_ENDIAN);
  }

  /** Takes a safe integer of either sign. */
  u64(offset: number, value: number): void {
    this.u32(offset + LOW, value >>> 0);
    this.u32(offset + 4 - LOW, Math.floor(value / 2 ** 32));
  }

  zero(offset: number, byteCount: number): void {
    for (let done = 0; done < byteCount; done += 4) this.u32(offset + done, 0);
  }

  /** `fuse_entry_out`. Without a `stat` it says that the name does not exist, which the kernel caches too. */
  entry(offset: number, stat: Stat | undefined): void {
    this.zero(offset, stat ? 40 : ENTRY_BYTES);
    this.u64(offset + 16, CACHE_SECONDS);
    if (!stat) return;
    this.u64(offset, stat.ino);
    this.u64(offset + 8, stat.generation);
    this.u64(offset + 24, attrSeconds(stat));
    this.attr(offset + 40, stat);
  }

  /** `fuse_attr_out` */
  attributes(stat: Stat): void {
    this.u64(0, attrSeconds(stat));
    this.u64(8, 0);
    this.attr(16, stat);
  }

  /** `fuse_open_out` */
  opened(offset: number, handle: number, flags: number): void {
    this.u64(offset, handle);
    this.u32(offset + 8, flags);
    this.u32(offset + 12, 0);
  }

  private attr(offset: number, stat: Stat): void {
    this.u64(offset, stat.ino);
    this.u64(offset + 8, stat.size);
    this.u64(offset + 16, stat.blocks);
    this.u64(offset + 24, stat.atime.seconds);
    this.u64(offset + 32, stat.mtime.seconds);
    this.u64(offset + 40, stat.ctime.seconds);
    this.u32(offset + 48, stat.atime.nanoseconds);
    this.u32(offset + 52, stat.mtime.nanoseconds);
    this.u32(offset + 56, stat.ctime.nanoseconds);
    this.u32(offset + 60, stat.mode);
    this.u32(offset + 64, stat.linkCount);
    this.u32(offset + 68, stat.uid);
    this.u32(offset + 72, stat.gid);
    this.u32(offset + 76, stat.device);
    this.u32(offset + 80, PREFERRED_IO_BYTES);
    this.u32(offset + 84, 0);
  }

  private transmit(request: Request, error: number, byteCount: number): void {
    const { view } = this;
    view.setUint32(0, OUT_HEADER_BYTES + byteCount, LITTLE_ENDIAN);
    view.setInt32(4, error, LITTLE_ENDIAN);
    view.setInt32(8, request.idFirstWord, LITTLE_ENDIAN);
    view.setInt32(12, request.idSecondWord, LITTLE_ENDIAN);
    request.answered = true;
    this.channel.send(this.message, OUT_HEADER_BYTES + byteCount);
  }
}

/** A write can clear set-id bits without the kernel being told, so a mode that has them is never cached. */
function attrSeconds({ mode }: Stat): number {
  return mode & (S_ISUID | S_ISGID) && (mode & S_IFMT) === S_IFREG ? 0 : CACHE_SECONDS;
}
