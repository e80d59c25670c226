/** Where the driver's messages go. */
export interface Channel {
  /** The kernel's page size, which may be a multiple of ours. */
  readonly pageBytes: number;
  send(message: Buffer, byteCount: number): void;
}
