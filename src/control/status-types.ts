/** The content of `.swap/status.json`. Later releases add fields and keep these. */
export interface Status {
  version: 1;
  /** The daemon's process id. */
  pid: number;
  /** The kind of mount. */
  fs: 'native' | 'ext4';
  driver: 'direct' | 'fuse-native';
  pageSize: number;
  /** One for each regular file, or with `--fs ext4` one in all. */
  caches: number;
  memory: { limitPages: number; residentPages: number; dirtyPages: number; reservedPages: number };
  swap: {
    totalSlots: number;
    usedSlots: number;
    reservedSlots: number;
    /** Pages that are stored in swap. Packs and sharing make this more than `usedSlots`. */
    storedPages: number;
    /** What the swap files take on their disks. */
    diskBytes: number;
    packs: number;
    /** The stored pages that are in packs, and the slots that the packs take. */
    packedPages: number;
    packSlots: number;
    /** Stored pages beyond the first that refer to the same bytes. */
    sharedPages: number;
  };
  swapFiles: SwapFileStatus[];
  hash: { buckets: number; blocks: number };
  /** `pageIns` and `pageOuts` count pages; `swapReads` and `swapWrites` count I/O calls. */
  counters: {
    pageIns: number;
    pageOuts: number;
    swapReads: number;
    swapWrites: number;
    slotsReclaimed: number;
    integrityErrors: number;
    ioErrors: number;
    /** Requests that were refused with `ENOSPC`. */
    noSpaceErrors: number;
    /** Pages that were accepted and could not be stored or read back. They give `EIO` until they are overwritten. */
    lostPages: number;
  };
  mountPoint: string;
  /** Where `.swap` is. */
  controlDirectory: string;
  /** The file that takes the daemon's errors, or null if they go to its standard error. */
  log: string | null;
  options: {
    pageOut: 'close' | 'pressure';
    overcommit: boolean;
    encrypt: boolean;
    compress: 'off' | 'auto' | 'lz4' | 'zstd';
    discard: boolean;
    showControl: boolean;
  };
  /** What `df` shows. */
  capacity: { totalPages: number; freePages: number };
  /** What `df -i` shows, and the bytes of names, symlinks and extended attributes. */
  files: { used: number; limit: number; metadataBytes: number; metadataLimitBytes: number };
  peak: { reservedPages: number; residentPages: number; usedSlots: number; storedPages: number };
}

export interface SwapFileStatus {
  path: string;
  firstSlot: number;
  lastSlot: number;
  usedSlots: number;
  priority: number;
  state: 'active' | 'full' | 'draining' | 'failed';
  /** Why the file failed, if it has. */
  failure?: string;
}

/** The prefix of a deleted file's last path. Every other path starts with a slash. */
export const DELETED = '(deleted)';
