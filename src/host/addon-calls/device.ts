/** The calls of `device.c`. */
export interface DeviceCalls {
  /** Calls back from the event loop whenever the descriptor is readable or has hung up. */
  watch(descriptor: number, onReady: () => void): object;
  unwatch(watcher: object): void;
  /** Reads once, retrying for up to `spinMicros` while nothing is there. Returns 0 if nothing came. */
  readSpinning(descriptor: number, target: Uint8Array, spinMicros: number): number;
  /** Writes the first `byteCount` bytes in one call. */
  send(descriptor: number, message: Uint8Array, byteCount: number): number;
  kernelPageBytes(): number;
}
