/**
 * Protects pages on their way to a swap file. Each page yields a seal (its checksum, or its nonce and tag) of
 * `sealWords` integers, which stays in
 * memory. Since the seal never touches the disk, an old or misplaced copy of a page fails just as a damaged one does.
 */
export interface PageCodec {
  readonly sealWords: number;
  /** Fills `seals` and returns the bytes to store, valid until the next call. Leaves `pages` as they are. */
  seal(pages: Buffer, seals: Int32Array): Buffer;
  /** Turns stored bytes back into pages, in place, and returns how many leading pages are sound. */
  unseal(pages: Buffer, seals: Int32Array): number;
}
