import { constants } from 'node:fs';

export const { S_IFMT, S_IFREG, S_IFDIR, S_IFLNK, S_IFCHR, S_IFBLK, S_IFIFO, S_IFSOCK, S_IXGRP } = constants;
export const S_ISUID = 0o4000;
export const S_ISGID = 0o2000;
export const PERMISSION_BITS = 0o7777;

export function isDevice(mode: number): boolean {
  return (mode & S_IFMT) === S_IFCHR || (mode & S_IFMT) === S_IFBLK;
}
