/** The numbers of the kernel's FUSE protocol that this driver uses. `linux/fuse.h` is the reference. */

export const PROTOCOL_MAJOR = 7;
/** The newest revision whose additions were considered. */
export const PROTOCOL_MINOR = 41;
/** The oldest with the structure sizes used here. Linux 5.4 speaks 7.31. */
export const OLDEST_MINOR = 23;

export const MAX_TRANSFER_BYTES = 1 << 20;

export const Opcode = {
  LOOKUP: 1,
  FORGET: 2,
  GETATTR: 3,
  SETATTR: 4,
  READLINK: 5,
  SYMLINK: 6,
  MKNOD: 8,
  MKDIR: 9,
  UNLINK: 10,
  RMDIR: 11,
  RENAME: 12,
  LINK: 13,
  OPEN: 14,
  READ: 15,
  WRITE: 16,
  STATFS: 17,
  RELEASE: 18,
  FSYNC: 20,
  SETXATTR: 21,
  GETXATTR: 22,
  LISTXATTR: 23,
  REMOVEXATTR: 24,
  FLUSH: 25,
  INIT: 26,
  OPENDIR: 27,
  READDIR: 28,
  RELEASEDIR: 29,
  CREATE: 35,
  INTERRUPT: 36,
  DESTROY: 38,
  BATCH_FORGET: 42,
  FALLOCATE: 43,
  READDIRPLUS: 44,
  RENAME2: 45,
  LSEEK: 46,
  COPY_FILE_RANGE: 47,
  TMPFILE: 51,
  STATX: 52,
  COPY_FILE_RANGE_64: 53,
} as const;

export const InitFlag = {
  ASYNC_READ: 1 << 0,
  EXPORT_SUPPORT: 1 << 4,
  BIG_WRITES: 1 << 5,
  DONT_MASK: 1 << 6,
  DO_READDIRPLUS: 1 << 13,
  READDIRPLUS_AUTO: 1 << 14,
  ASYNC_DIO: 1 << 15,
  WRITEBACK_CACHE: 1 << 16,
  PARALLEL_DIROPS: 1 << 18,
  POSIX_ACL: 1 << 20,
  MAX_PAGES: 1 << 22,
  CACHE_SYMLINKS: 1 << 23,
  NO_OPENDIR_SUPPORT: 1 << 24,
  EXPLICIT_INVAL_DATA: 1 << 25,
  HANDLE_KILLPRIV_V2: 1 << 28,
  SETXATTR_EXT: 1 << 29,
  /** The message has a second word of flags. */
  INIT_EXT: 1 << 30,
} as const;

export const InitFlag2 = { ALLOW_IDMAP: 1 << 8 } as const;

/** In a request's header, in place of a user or group. */
export const UNKNOWN_ID = 0xffff_ffff;

export const OpenFlag = {
  DIRECT_IO: 1 << 0,
  KEEP_CACHE: 1 << 1,
  NOFLUSH: 1 << 5,
  PARALLEL_DIRECT_WRITES: 1 << 6,
} as const;

/** `LOCK_OWNER` is set on direct reads, and never on reads into the kernel's cache. */
export const ReadFlag = { LOCK_OWNER: 1 << 1 } as const;

export const WriteFlag = { FROM_CACHE: 1 << 0, KILL_SUIDGID: 1 << 2 } as const;

export const SetattrFlag = {
  MODE: 1 << 0,
  UID: 1 << 1,
  GID: 1 << 2,
  SIZE: 1 << 3,
  ATIME: 1 << 4,
  MTIME: 1 << 5,
  HANDLE: 1 << 6,
  ATIME_NOW: 1 << 7,
  MTIME_NOW: 1 << 8,
  CTIME: 1 << 10,
  KILL_SUIDGID: 1 << 11,
} as const;

export const SetxattrFlag = { ACL_KILL_SGID: 1 << 0 } as const;

export const StatxMask = { BASIC_STATS: 0x7ff, BIRTH_TIME: 0x800 } as const;

export const GetattrFlag = { HANDLE: 1 << 0 } as const;

export const Notify = { INVAL_INODE: 2, STORE: 4 } as const;

export const SEEK_DATA = 3;
export const SEEK_HOLE = 4;
