import { totalmem } from 'node:os';
import { parsePages } from '../base/size.js';

const PERCENTAGE = /^(\d+(?:\.\d+)?)\s*%$/;

/** Physical memory, or this process's cgroup limit if that is lower. */
export function usableMemoryBytes(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY);
}

/** As `parsePages`, but also takes a percentage of the usable memory. */
export function parsePagesOrShare(size: string | number): number {
  const match = PERCENTAGE.exec(String(size).trim());
  return match ? parsePages(Math.floor((usableMemoryBytes() * Number(match[1])) / 100)) : parsePages(size);
}
