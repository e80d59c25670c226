/** Builds the messages that the daemon sends unasked. */
import { Notify } from './protocol.js';
import { LITTLE_ENDIAN } from './request.js';
import { NotifyInvalInodeOut, NotifyRetrieveOut, NotifyStoreOut, OutHeader } from './structures.js';

function notification(code: number, bodyBytes: number): [message: Buffer, body: DataView] {
  const message = Buffer.alloc(OutHeader.BYTES + bodyBytes);
  const header = new DataView(message.buffer, message.byteOffset);
  header.setUint32(OutHeader.length, message.length, LITTLE_ENDIAN);
  header.setInt32(OutHeader.error, code, LITTLE_ENDIAN);
  return [message, new DataView(message.buffer, message.byteOffset + OutHeader.BYTES)];
}

/** Invalidates an inode's attributes and cached bytes: none at an offset of -1, and all that follow at a count of 0. */
export function invalidation(ino: number, byteOffset: number, byteCount: number): Buffer {
  const [message, body] = notification(Notify.INVAL_INODE, NotifyInvalInodeOut.BYTES);
  body.setBigUint64(NotifyInvalInodeOut.nodeId, BigInt(ino), LITTLE_ENDIAN);
  body.setBigInt64(NotifyInvalInodeOut.offset, BigInt(byteOffset), LITTLE_ENDIAN);
  body.setBigInt64(NotifyInvalInodeOut.length, BigInt(byteCount), LITTLE_ENDIAN);
  return message;
}

/** Asks for a copy of cached bytes. The kernel answers with a `NOTIFY_REPLY` request that has the given id. */
export function retrieval(id: bigint, ino: number, byteOffset: number, byteCount: number): Buffer {
  const [message, body] = notification(Notify.RETRIEVE, NotifyRetrieveOut.BYTES);
  body.setBigUint64(NotifyRetrieveOut.unique, id, LITTLE_ENDIAN);
  body.setBigUint64(NotifyRetrieveOut.nodeId, BigInt(ino), LITTLE_ENDIAN);
  body.setBigUint64(NotifyRetrieveOut.offset, BigInt(byteOffset), LITTLE_ENDIAN);
  body.setUint32(NotifyRetrieveOut.size, byteCount, LITTLE_ENDIAN);
  return message;
}

/** Raises the size that the kernel has for a file, by storing a last byte in its cache. */
export function growth(ino: number, size: number): Buffer {
  const [message, body] = notification(Notify.STORE, NotifyStoreOut.BYTES + 1);
  body.setBigUint64(NotifyStoreOut.nodeId, BigInt(ino), LITTLE_ENDIAN);
  body.setBigUint64(NotifyStoreOut.offset, BigInt(size - 1), LITTLE_ENDIAN);
  body.setUint32(NotifyStoreOut.size, 1, LITTLE_ENDIAN);
  return message;
}
