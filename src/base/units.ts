export const PAGE_SIZE = 4096;

/** Pages that one swap block describes. */
export const SWAP_BLOCK_PAGES = 32;

/** The longest run of slots that is allocated, read or written at once. */
export const MAX_RUN_SLOTS = 256;

/** Slot addresses are 32-bit signed integers, which allows 8 TiB less a little room for arithmetic. */
export const MAX_SLOT_ADDRESSES = 2 ** 31 - 2 ** 16;

// Plain numbers convert to these types, but the types do not convert to each other.
export type SlotAddress = number & { readonly unit?: 'slot' };
export type PageIndex = number & { readonly unit?: 'page' };
export type CacheId = number & { readonly unit?: 'cache' };

export const NO_SLOT: SlotAddress = -1;

export interface SlotRun {
  readonly firstSlot: SlotAddress;
  readonly slotCount: number;
}

/** The page that holds a byte. Offsets pass 2^32, so this must not be a shift. */
export function pageOf(byteOffset: number): PageIndex {
  return Math.floor(byteOffset / PAGE_SIZE);
}

/** How many pages it takes to hold that many bytes. */
export function pagesFor(byteCount: number): number {
  return Math.ceil(byteCount / PAGE_SIZE);
}

/** A view of `pageCount` pages of `buffer`, from `byteOffset` on. */
export function pageView(buffer: Buffer, byteOffset: number, pageCount: number): Buffer {
  const byteCount = pageCount * PAGE_SIZE;
  return byteCount === buffer.length ? buffer : buffer.subarray(byteOffset, byteOffset + byteCount);
}
