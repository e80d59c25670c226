/** The generic mount flags, such as `noexec`, as the bits that mount(2) takes. */

const BITS: Readonly<Record<string, number>> = {
  ro: 1,
  nosuid: 2,
  nodev: 4,
  noexec: 8,
  sync: 16,
  dirsync: 128,
  nosymfollow: 256,
  noatime: 1024,
  relatime: 1 << 21,
};
const OPPOSITES: Readonly<Record<string, string>> = {
  rw: 'ro',
  suid: 'nosuid',
  dev: 'nodev',
  exec: 'noexec',
  async: 'sync',
  atime: 'noatime',
};

/** Applies flags in order, so that the last of two opposites wins. Words that are no flags are skipped. */
export function flagBits(flags: readonly string[], startBits: number = 0): number {
  return flags.reduce((bits, flag) => (bits | (BITS[flag] ?? 0)) & ~(BITS[OPPOSITES[flag]] ?? 0), startBits);
}

/** The flags that remain set after opposites, such as `exec` after `noexec`, have been applied in order. */
export function flagsThatAreOn(flags: readonly string[]): string[] {
  return Object.keys(BITS).filter((flag) => flagBits(flags) & BITS[flag]);
}
