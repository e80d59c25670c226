const TAGS = { u: [1, 2], g: [4, 8], m: [16], o: [32] };

/** The attribute value of an ACL such as `u::6,u:1000:4,g::0,m::4,o::0`, in a Latin-1 string. */
export function acl(text) {
  const entries = text.split(',').map((entry) => {
    const [kind, id, permissions] = entry.split(':');
    const bytes = Buffer.alloc(8);
    bytes.writeUInt16LE(TAGS[kind][id ? 1 : 0]);
    bytes.writeUInt16LE(Number(permissions), 2);
    bytes.writeUInt32LE(id ? Number(id) : 0xffff_ffff, 4);
    return bytes;
  });
  return Buffer.concat([Buffer.of(2, 0, 0, 0), ...entries]).toString('latin1');
}

/** The same as a word of a `Syscalls` script. */
export function aclWord(text) {
  return acl(text).replace(/[^!-~]|[%,]/g, (byte) => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`);
}
