/** Where the driver's messages go. */
export interface Channel {
  /** The kernel's page size, which may be a multiple of ours. */
  readonly pageBytes: number;
  /** Returns whether the kernel took the message. */
  send(message: Buffer, byteCount: number): boolean;
  /** Sends from another thread, for messages that make the kernel wait for answers of ours. Never rejects. */
  sendOffThread(message: Buffer): Promise<void>;
}
