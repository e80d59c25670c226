/** Turns timed transfers into a rate for each so many bytes. */
export class RateSampler {
  private bytes = 0;
  private milliseconds = 0;

  constructor(private readonly sampleBytes: number) {}

  /** Returns bytes a second at the end of each sample. */
  add(byteCount: number, milliseconds: number): number | undefined {
    this.bytes += byteCount;
    this.milliseconds += milliseconds;
    if (this.bytes < this.sampleBytes) return undefined;
    const rate = (this.bytes / this.milliseconds) * 1000;
    this.bytes = 0;
    this.milliseconds = 0;
    return rate;
  }
}
