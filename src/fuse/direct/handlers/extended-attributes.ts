import { constants } from 'node:os';
import type { Name } from '../../../base/escape.js';
import type { Handlers, Session } from '../session.js';
import { InitFlag, SetxattrFlag } from '../wire/protocol.js';
import type { Request } from '../wire/request.js';
import { GetxattrIn, GetxattrOut, SetxattrExtIn, SetxattrIn } from '../wire/structures.js';
import { actsAs, membershipOf } from './caller.js';

const { ENODATA, ENOSYS, EOPNOTSUPP, ERANGE } = constants.errno;

const isTrusted = (name: Name): boolean => name.startsWith('trusted.');

/** Requests about extended attributes, ACLs among them. */
export function extendedAttributeHandlers(session: Session): Handlers {
  const { fs, reply } = session;
  const { attributes } = fs.inodes;

  /** A buffer size of 0 asks how much room the answer needs. */
  function sendSized(request: Request, bytes: string): void {
    const capacity = request.u32(GetxattrIn.size);
    if (capacity === 0) {
      reply.zero(0, GetxattrOut.BYTES);
      reply.u32(GetxattrOut.size, bytes.length);
      reply.send(request, GetxattrOut.BYTES);
    } else if (bytes.length > capacity) reply.fail(request, ERANGE);
    else reply.send(request, reply.body.write(bytes, 'latin1'));
  }

  return {
    GETXATTR(request) {
      // Or the kernel would ask before a discard, and hold back later writes while the daemon waits for memory.
      if (session.backsBlockDevice) return reply.fail(request, ENOSYS);
      const name = request.name(GetxattrIn.BYTES);
      const value = attributes.get(request.ino, name);
      // The usual answer, and too frequent to throw.
      if (value === undefined) reply.fail(request, attributes.supports(name) ? ENODATA : EOPNOTSUPP);
      else sendSized(request, value);
    },
    LISTXATTR(request) {
      let names = attributes.list(request.ino);
      if (names.some(isTrusted) && !actsAs(request, 0)) names = names.filter((name) => !isTrusted(name));
      sendSized(request, names.map((name) => `${name}\0`).join(''));
    },
    SETXATTR(request) {
      // In the longer form the kernel says whether a new ACL costs the file its set-gid bit.
      const isLong = (session.features & InitFlag.SETXATTR_EXT) !== 0;
      const keepsSetGid = (): boolean => !(request.u32(SetxattrExtIn.setxattrFlags) & SetxattrFlag.ACL_KILL_SGID);
      const nameOffset = isLong ? SetxattrExtIn.BYTES : SetxattrIn.BYTES;
      const name = request.name(nameOffset);
      const value = request.bytes(nameOffset + name.length + 1, request.u32(SetxattrIn.size)).toString('latin1');
      const flags = request.u32(SetxattrIn.flags);
      fs.changeAttribute(request.ino, name, value, flags, isLong ? keepsSetGid : membershipOf(request));
      reply.send(request);
    },
    REMOVEXATTR(request) {
      fs.changeAttribute(request.ino, request.name(0), undefined, 0, membershipOf(request));
      reply.send(request);
    },
  };
}
