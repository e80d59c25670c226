/**
 * What an entry of a swap block says about its page:
 *
 *   0 and up      the address of the slot that holds the page whole
 *   -1            nothing: the page is not in swap
 *   -32 and down  -(32 * pack + index): the page is in a pack, under an index from 0 to 31
 */
import { NO_SLOT, SWAP_BLOCK_PAGES } from '../base/units.js';

export type SwapLocation = number;
export type PackId = number;

export const NO_LOCATION: SwapLocation = NO_SLOT;
/** So that every location is a 32-bit integer. Packs are numbered from 1. */
export const MAX_PACKS = 2 ** 26 - 1;

export function isSlot(location: SwapLocation): boolean {
  return location >= 0;
}

export function isPacked(location: SwapLocation): boolean {
  return location < NO_LOCATION;
}

export function locationInPack(pack: PackId, index: number): SwapLocation {
  return -(pack * SWAP_BLOCK_PAGES + index);
}

export function packOf(location: SwapLocation): PackId {
  return -location >>> 5;
}

export function indexInPack(location: SwapLocation): number {
  return -location & (SWAP_BLOCK_PAGES - 1);
}

/** The location of the page that comes `distance` pages later in the same run. */
export function locationAfter(location: SwapLocation, distance: number): SwapLocation {
  if (location === NO_LOCATION) return NO_LOCATION;
  return isSlot(location) ? location + distance : location - distance;
}
