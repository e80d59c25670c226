/**
 * Where a directory scan stands, as the one number that `telldir` returns. A driver needs no other state for a scan.
 *
 *   bits   0-15            16-30        31-40           41-52
 *          position, low   epoch, low   position, high  epoch, high
 *
 * The low parts come first because 32-bit programs without large file support fail on a cursor past 31 bits. That
 * takes 65,536 entries, or 32,768 rounds of listing a directory and adding to it.
 */

const POSITION_LOW = 2 ** 16;
const EPOCH_LOW = 2 ** 15;
const POSITION_HIGH = 2 ** 10;

export const MAX_EPOCH = 2 ** 27 - 1;

export function cursorOf(epoch: number, position: number): number {
  const high = Math.floor(position / POSITION_LOW) + Math.floor(epoch / EPOCH_LOW) * POSITION_HIGH;
  return (position % POSITION_LOW) + ((epoch % EPOCH_LOW) + high * EPOCH_LOW) * POSITION_LOW;
}

export function positionOf(cursor: number): number {
  return (cursor % POSITION_LOW) + (highPartsOf(cursor) % POSITION_HIGH) * POSITION_LOW;
}

/** 0 if the scan has not begun. */
export function epochOf(cursor: number): number {
  return (Math.floor(cursor / POSITION_LOW) % EPOCH_LOW) + Math.floor(highPartsOf(cursor) / POSITION_HIGH) * EPOCH_LOW;
}

function highPartsOf(cursor: number): number {
  return Math.floor(cursor / (POSITION_LOW * EPOCH_LOW));
}
