import { RateSampler } from './rate-sampler.js';

const SAMPLE_BYTES = 16 << 20;
/** The disk was saturated if writers waited for this share of its time. */
const SATURATED_SHARE = 1 / 3;
/** A throttled disk seems fast while little is asked of it, so the estimate rises by only this much a sample. */
const [RECOVERY, RECOVERY_WHILE_BUSY] = [1.05, 1.015];
/** A fast disk has hiccups. So a sample below this rate counts only if it soon follows another. */
const SLOW_RATE = 450 << 20;
const CONFIRM_WITHIN_SAMPLES = 8;
/** While the speed is unknown, one sample is enough if writers waited this long. */
const LONG_WAIT_MS = 40;
/** Two samples in a row at this rate show a fast disk, even if no writer has waited. */
const FAST_RATE = 1000 << 20;
/** The disk turns busy when it is given this share of its speed, and stays so down to the second share. */
const [BUSY_SHARE, STILL_BUSY_SHARE] = [0.4, 0.2];

/**
 * Estimates a disk's speed from direct writes. On a busy machine the threads that time them are often late, so a low
 * rate is believed only if the write queue was full.
 */
export class DirectWriteMeter {
  bytesPerSecond: number | undefined;
  isBusy = false;
  private readonly sampler = new RateSampler(SAMPLE_BYTES);
  /** For how long writers have waited for the write queue during this sample. */
  private blockedMs = 0;
  private sampledAt = Number.NEGATIVE_INFINITY;
  private lastRate = 0;
  private lastSlowRate = 0;
  private samplesSinceSlow = CONFIRM_WITHIN_SAMPLES;

  constructor(private readonly now: () => number) {}

  noteWrite(byteCount: number, milliseconds: number, blockedMs: number): void {
    this.blockedMs += blockedMs;
    const rate = this.sampler.add(byteCount, milliseconds);
    if (rate === undefined) return;
    const wasSaturated = this.blockedMs > (SAMPLE_BYTES / rate) * 1000 * SATURATED_SHARE;
    const estimate = this.estimateAfter(rate, wasSaturated);
    const now = this.now();
    const offeredRate = (SAMPLE_BYTES / (now - this.sampledAt)) * 1000;
    this.isBusy = estimate !== undefined && offeredRate > estimate * (this.isBusy ? STILL_BUSY_SHARE : BUSY_SHARE);
    this.bytesPerSecond = estimate;

    const isSlow = wasSaturated && rate < SLOW_RATE;
    if (isSlow) this.lastSlowRate = rate;
    this.samplesSinceSlow = isSlow ? 0 : this.samplesSinceSlow + 1;
    this.lastRate = rate;
    this.sampledAt = now;
    this.blockedMs = 0;
  }

  private estimateAfter(rate: number, wasSaturated: boolean): number | undefined {
    const known = this.bytesPerSecond;
    if (wasSaturated && rate >= SLOW_RATE) return rate;
    if (known !== undefined && rate > known)
      return Math.min(rate, known * (this.isBusy ? RECOVERY_WHILE_BUSY : RECOVERY));
    // A throttle's bursts make single samples uneven, so this is the rate over both.
    if (wasSaturated && this.samplesSinceSlow < CONFIRM_WITHIN_SAMPLES) return 2 / (1 / rate + 1 / this.lastSlowRate);
    if (known === undefined && wasSaturated && this.blockedMs >= LONG_WAIT_MS) return rate;
    return known ?? (Math.min(rate, this.lastRate) >= FAST_RATE ? rate : undefined);
  }
}
