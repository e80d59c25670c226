/** The call of `mount-watch.c`. */
export interface MountWatchCalls {
  /** Calls back after changes of this process's mount table, for as long as the process lives. */
  watchMountTable(onChange: () => void): number;
}
