/**
 * The last whole page of a swap file. All numbers are little-endian.
 *
 *   0   16 bytes  "swapfs swap file"
 *   16  u32       format version, 1
 *   20  u32       1 if swapfs created the file, else 0
 *   24  u64       the file's inode number when it was signed
 *   32  u64       the size in bytes that the file gets back on release
 *   40  u32       CRC-32 of the bytes before it
 *
 * The first 20 bytes keep their meaning in every version.
 */
import { crc32 } from 'node:zlib';
import { SwapfsError } from '../base/errors.js';
import { PAGE_SIZE, pageOf } from '../base/units.js';

const MAGIC = 'swapfs swap file';
const VERSION = 1;
const CRC_OFFSET = 40;

export interface Signature {
  readonly created: boolean;
  /** Tells the file that we created from a copy of it. */
  readonly inode: bigint;
  readonly originalBytes: number;
}

export function signatureOffset(fileBytes: number): number {
  return (pageOf(fileBytes) - 1) * PAGE_SIZE;
}

export function encodeSignature({ created, inode, originalBytes }: Signature): Buffer {
  const page = Buffer.alloc(PAGE_SIZE);
  page.write(MAGIC, 'latin1');
  page.writeUInt32LE(VERSION, 16);
  page.writeUInt32LE(Number(created), 20);
  page.writeBigUInt64LE(inode, 24);
  page.writeBigUInt64LE(BigInt(originalBytes), 32);
  page.writeUInt32LE(crc32(page.subarray(0, CRC_OFFSET)), CRC_OFFSET);
  return page;
}

/** Returns nothing for a page that is not ours. */
export function decodeSignature(page: Buffer, path: string): Signature | undefined {
  if (page.toString('latin1', 0, MAGIC.length) !== MAGIC) return undefined;
  const version = page.readUInt32LE(16);
  if (version > VERSION) {
    throw new SwapfsError('EINVAL', `${path} has swap file format ${version}; upgrade swapfs, or delete the file`);
  }
  if (page.readUInt32LE(CRC_OFFSET) !== crc32(page.subarray(0, CRC_OFFSET))) return undefined;
  return {
    created: page.readUInt32LE(20) === 1,
    inode: page.readBigUInt64LE(24),
    originalBytes: Number(page.readBigUInt64LE(32)),
  };
}
