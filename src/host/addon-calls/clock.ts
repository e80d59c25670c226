/** The calls of `clock.c`. */
export interface ClockCalls {
  /** Returns the descriptor of an empty file in memory. */
  openFileClock(): number;
  /** Touches that file, and stores the seconds and nanoseconds that the kernel stamped it with. */
  readFileClock(descriptor: number, result: Float64Array): number;
}
