/** The calls that only `--fs ext4` makes. Text is passed as made by `cStrings`. */
export interface Ext4Calls {
  /** Mounts outside every mount table, and returns the descriptor that keeps the mount. An empty option ends the list. */
  mountDetached(type: Buffer, options: Buffer): number;
  /** The minor device number of such a mount, which for FUSE is the connection's name in fusectl. */
  minorOfMount(mount: number): number;
  /** Adds (1) or removes (0) a loop device through `/dev/loop-control`. One that is in use is not removed. */
  controlLoop(control: number, adds: number, device: number): number;
  makeBlockNode(path: Buffer, major: number, minor: number): number;
  /** The `FIEMAP` ioctl. `map` is a `struct fiemap`, with room for extents after it. */
  mapExtents(descriptor: number, map: Uint8Array): number;
  /** `PR_SET_IO_FLUSHER`, for this thread and for the threads and processes that it starts from now on. */
  setIoFlusher(isOn: number): number;
  getIoFlusher(): number;
  /** Locks the pages of the program and its libraries that this process has used, or comes to use. */
  lockUsedCode(): number;
  /** Forks the helper, which takes requests on `socket`. Returns its id. */
  startExt4Helper(socket: number, descriptorLimit: number): number;
  /** A non-blocking eventfd. */
  openEvent(): number;
  /** Forks the child that aborts the connection if the reserve's thread is killed. */
  startAbortWatch(abortFile: number, descriptorLimit: number): object | number;
  /**
   * `numbers` holds five 32-bit values: `/dev/fuse`, an eventfd that becomes readable when `readWithReserve` should be
   * called, the loop device's `max_bytes` in sysfs, the image's inode, and the reserve's size. `limit` is the usual value
   * of `max_bytes`, and `target` the one buffer that requests are read into.
   */
  startWriteReserve(watch: object, numbers: Uint8Array, limit: Buffer, target: Uint8Array): object | number;
  /** As `readSpinning`. Writes and punches have been answered already. */
  readWithReserve(reserve: object, target: Uint8Array, spinMicros: number): number;
  /** Returns how often the reserve was needed. */
  stopWriteReserve(reserve: object): number;
}
