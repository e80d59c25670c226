/** The calls of `mount.c`. */
export interface MountCalls {
  socketPair(): [number, number];
  /** Takes a descriptor that was sent over a socket, and makes it non-blocking. */
  receiveDescriptor(socket: number): number;
}
