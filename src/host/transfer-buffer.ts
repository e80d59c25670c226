import { PAGE_SIZE } from '../base/units.js';
import { addon } from './addon.js';

const HUGE_PAGE_BYTES = 2 << 20;

/**
 * A buffer for bulk I/O, with a payload of under 2 MiB after `headerBytes`. With the addon the payload starts a page,
 * for faster copies, and lies in one huge page, which the kernel pins and translates faster than 256 small ones.
 */
export function transferBuffer(payloadBytes: number, headerBytes: number = 0): Buffer {
  if (!addon) return Buffer.alloc(headerBytes + payloadBytes);
  const memory = Buffer.alloc(2 * HUGE_PAGE_BYTES);
  const payload = addon.preferHugePages(memory) + PAGE_SIZE;
  return memory.subarray(payload - headerBytes, payload + payloadBytes);
}
