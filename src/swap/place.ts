/**
 * What an entry of a swap block says about its page:
 *
 *   0 and up      the address of the slot that holds the page whole
 *   -1            nothing: the page is not in swap
 *   -32 and down  -(32 * pack + index): the page is in a pack, under an index from 0 to 31
 */
import { NO_SLOT, SWAP_BLOCK_PAGES } from '../base/units.js';

export type Place = number;
export type PackId = number;

export const NO_PLACE: Place = NO_SLOT;
/** So that every place is a 32-bit integer. Packs are numbered from 1. */
export const MAX_PACKS = 2 ** 26 - 1;

export function isSlot(place: Place): boolean {
  return place >= 0;
}

export function isPacked(place: Place): boolean {
  return place < NO_PLACE;
}

export function placeInPack(pack: PackId, index: number): Place {
  return -(pack * SWAP_BLOCK_PAGES + index);
}

export function packOf(place: Place): PackId {
  return -place >>> 5;
}

export function indexInPack(place: Place): number {
  return -place & (SWAP_BLOCK_PAGES - 1);
}

/** The place of the page that comes `distance` pages later in the same run. */
export function placeAfter(place: Place, distance: number): Place {
  if (place === NO_PLACE) return NO_PLACE;
  return isSlot(place) ? place + distance : place - distance;
}
