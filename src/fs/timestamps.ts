export interface Timestamp {
  /** Since 1970, and negative before. */
  readonly seconds: number;
  readonly nanoseconds: number;
}

export function timestampOf(milliseconds: number): Timestamp {
  const seconds = Math.floor(milliseconds / 1000);
  return { seconds, nanoseconds: Math.floor((milliseconds - seconds * 1000) * 1e6) };
}

export function millisecondsOf({ seconds, nanoseconds }: Timestamp): number {
  return seconds * 1000 + Math.floor(nanoseconds / 1e6);
}

export function isAfter(left: Timestamp, right: Timestamp): boolean {
  return left.seconds > right.seconds || (left.seconds === right.seconds && left.nanoseconds > right.nanoseconds);
}

/** Gives the time to stamp a change with. */
export interface TimestampSource {
  next(): Timestamp;
  /** A stamp that may be 100 microseconds old, if that is cheaper. */
  recent(): Timestamp;
}

/** Stamps from a millisecond clock. Within one millisecond each is a nanosecond later, so changes stay in order. */
export class MillisecondStamps implements TimestampSource {
  private lastMilliseconds = Number.NaN;
  private sequence = 0;

  constructor(private readonly now: () => number) {}

  next(): Timestamp {
    const milliseconds = Math.floor(this.now());
    this.sequence = milliseconds === this.lastMilliseconds ? Math.min(this.sequence + 1, 999_999) : 0;
    this.lastMilliseconds = milliseconds;
    const seconds = Math.floor(milliseconds / 1000);
    return { seconds, nanoseconds: (milliseconds - seconds * 1000) * 1e6 + this.sequence };
  }

  recent(): Timestamp {
    return this.next();
  }
}
