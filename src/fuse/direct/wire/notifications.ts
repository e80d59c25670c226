/** Builds FUSE notifications. */
import { Notify } from './protocol.js';
import { LITTLE_ENDIAN } from './request.js';
import { NotifyInvalInodeOut, NotifyStoreOut, OutHeader } from './structures.js';

function notification(code: number, bodyBytes: number): [message: Buffer, body: DataView] {
  const message = Buffer.alloc(OutHeader.BYTES + bodyBytes);
  const header = new DataView(message.buffer, message.byteOffset);
  header.setUint32(OutHeader.length, message.length, LITTLE_ENDIAN);
  header.setInt32(OutHeader.error, code, LITTLE_ENDIAN);
  return [message, new DataView(message.buffer, message.byteOffset + OutHeader.BYTES)];
}

/** Invalidates an inode's attributes. The offset of -1 leaves its pages alone. */
export function attributeInvalidation(ino: number): Buffer {
  const [message, body] = notification(Notify.INVAL_INODE, NotifyInvalInodeOut.BYTES);
  body.setBigUint64(NotifyInvalInodeOut.nodeId, BigInt(ino), LITTLE_ENDIAN);
  body.setBigInt64(NotifyInvalInodeOut.offset, -1n, LITTLE_ENDIAN);
  return message;
}

/** Raises the size that the kernel has for a file, by storing a last byte in its cache. */
export function lastByteStore(ino: number, size: number): Buffer {
  const [message, body] = notification(Notify.STORE, NotifyStoreOut.BYTES + 1);
  body.setBigUint64(NotifyStoreOut.nodeId, BigInt(ino), LITTLE_ENDIAN);
  body.setBigUint64(NotifyStoreOut.offset, BigInt(size - 1), LITTLE_ENDIAN);
  body.setUint32(NotifyStoreOut.size, 1, LITTLE_ENDIAN);
  return message;
}
