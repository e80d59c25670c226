/**
 * The structures of `linux/fuse.h`, as the byte offset of each field that the driver uses. `BYTES` is the size of the
 * structure; a name or data that belongs to the message follows it. Reading a field builds no object.
 */

export const InHeader = { opcode: 4, unique: 8, nodeId: 16, uid: 24, gid: 28, pid: 32, BYTES: 40 } as const;
export const OutHeader = { length: 0, error: 4, unique: 8, BYTES: 16 } as const;

export const InitIn = { major: 0, minor: 4, flags: 12, flags2: 16 } as const;
export const InitOut = {
  major: 0,
  minor: 4,
  maxReadAhead: 8,
  flags: 12,
  maxBackground: 16,
  congestionThreshold: 18,
  maxWrite: 20,
  timeGranularity: 24,
  maxPages: 28,
  flags2: 32,
  BYTES: 64,
} as const;
export const InterruptIn = { unique: 0 } as const;

export const Attr = {
  ino: 0,
  size: 8,
  blocks: 16,
  atime: 24,
  mtime: 32,
  ctime: 40,
  atimeNanoseconds: 48,
  mtimeNanoseconds: 52,
  ctimeNanoseconds: 56,
  mode: 60,
  linkCount: 64,
  uid: 68,
  gid: 72,
  device: 76,
  blockSize: 80,
  flags: 84,
} as const;
export const EntryOut = { nodeId: 0, generation: 8, entryValid: 16, attrValid: 24, attr: 40, BYTES: 128 } as const;
export const AttrOut = { attrValid: 0, attr: 16, BYTES: 104 } as const;
export const StatxTime = { seconds: 0, nanoseconds: 8 } as const;
/** With the `fuse_statx` that it holds. */
export const StatxOut = {
  attrValid: 0,
  mask: 32,
  blockSize: 36,
  linkCount: 48,
  uid: 52,
  gid: 56,
  mode: 60,
  ino: 64,
  size: 72,
  blocks: 80,
  atime: 96,
  birthTime: 112,
  ctime: 128,
  mtime: 144,
  deviceMajor: 160,
  deviceMinor: 164,
  BYTES: 288,
} as const;
export const GetattrIn = { flags: 0, handle: 8 } as const;
export const SetattrIn = {
  valid: 0,
  size: 16,
  atime: 32,
  mtime: 40,
  ctime: 48,
  atimeNanoseconds: 56,
  mtimeNanoseconds: 60,
  ctimeNanoseconds: 64,
  mode: 68,
  uid: 76,
  gid: 80,
} as const;
export const StatfsOut = {
  blocks: 0,
  freeBlocks: 8,
  availableBlocks: 16,
  files: 24,
  freeFiles: 32,
  blockSize: 40,
  maxNameLength: 44,
  fragmentSize: 48,
  BYTES: 80,
} as const;
export const GetxattrIn = { size: 0, BYTES: 8 } as const;
export const GetxattrOut = { size: 0, BYTES: 8 } as const;
export const SetxattrIn = { size: 0, flags: 4, BYTES: 8 } as const;
export const SetxattrExtIn = { ...SetxattrIn, setxattrFlags: 8, BYTES: 16 } as const;

export const ForgetIn = { lookups: 0 } as const;
export const BatchForgetIn = { count: 0, BYTES: 8 } as const;
export const ForgetOne = { nodeId: 0, lookups: 8, BYTES: 16 } as const;
export const MknodIn = { mode: 0, device: 4, umask: 8, BYTES: 16 } as const;
export const MkdirIn = { mode: 0, umask: 4, BYTES: 8 } as const;
export const LinkIn = { oldNodeId: 0, BYTES: 8 } as const;
export const RenameIn = { newDirectory: 0, BYTES: 8 } as const;
export const Rename2In = { ...RenameIn, flags: 8, BYTES: 16 } as const;
export const Dirent = { ino: 0, offset: 8, nameLength: 16, type: 20, BYTES: 24 } as const;

export const OpenIn = { flags: 0 } as const;
export const CreateIn = { flags: 0, mode: 4, umask: 8, BYTES: 16 } as const;
export const OpenOut = { handle: 0, flags: 8, BYTES: 16 } as const;
export const ReleaseIn = { handle: 0 } as const;

export const ReadIn = { handle: 0, offset: 8, size: 16, readFlags: 20, openFlags: 32 } as const;
export const WriteIn = { handle: 0, offset: 8, size: 16, writeFlags: 20, BYTES: 40 } as const;
export const WriteOut = { size: 0, BYTES: 8 } as const;
export const FallocateIn = { offset: 8, length: 16, mode: 24 } as const;
export const LseekIn = { offset: 8, whence: 16 } as const;
export const LseekOut = { offset: 0, BYTES: 8 } as const;
export const CopyFileRangeIn = { offsetIn: 8, nodeIdOut: 16, offsetOut: 32, length: 40 } as const;
export const CopyFileRangeOut = { bytesCopied: 0, BYTES: 8 } as const;

export const NotifyInvalInodeOut = { nodeId: 0, offset: 8, BYTES: 24 } as const;
export const NotifyStoreOut = { nodeId: 0, offset: 8, size: 16, BYTES: 24 } as const;
