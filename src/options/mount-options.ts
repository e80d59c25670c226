/** The options that the swap system takes, with or without a mount. Sizes are bytes, or text such as `400K`. */
export interface SwapOptions {
  /** The RAM pool; also takes a share such as `25%`. Default: 256M, at most a quarter of the usable memory. */
  memory?: string | number;
  /** Reserve room at the first write of a page, not when the size is set. */
  overcommit?: boolean;
  /** Encrypt and authenticate slots with a key that lives only in memory. */
  encrypt?: boolean;
  /** Allow block devices as swap files. */
  force?: boolean;
  /** Takes warnings and notices. Default: `process.emitWarning`. */
  onWarning?: (message: string) => void;
}

export interface MountOptions extends SwapOptions {
  /** Swap files, each `PATH[:SIZE][:pri=N]`, or `false` for none. Default: one sparse file under `/var/tmp`. */
  swap?: readonly string[] | false;
  /** When dirty pages get slots: at close and sync (the default), or only when the pool is short. */
  pageOut?: 'close' | 'pressure';
  driver?: 'auto' | 'direct' | 'fuse-native';
  /** Let the kernel batch small writes. `ENOSPC` may then come at close. Direct driver only. */
  writebackCache?: boolean;
  maxFiles?: number;
  /** Let other users in, subject to file permissions. Direct driver only. */
  allowOther?: boolean;
  /** A cap on the total capacity, which also sizes the default swap file. */
  size?: string | number;
}

export function warnerOf({ onWarning }: SwapOptions): (message: string) => void {
  return onWarning ?? ((message: string): void => process.emitWarning(message));
}

/** V8's maps take no more than 2^24 entries. */
export const MOST_FILES = 16_000_000;
