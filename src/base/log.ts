import { writeSync } from 'node:fs';
import { printable } from './escape.js';

const STDERR = 2;
const WINDOW_MS = 60_000;
const LINES_PER_WINDOW = 100;

/** The daemon's errors, on standard error. The rate is capped, so that a dying disk cannot fill another. */
export class Log {
  private windowStart = 0;
  private linesInWindow = 0;

  constructor(private readonly emit: (line: string) => void = (line) => writeSync(STDERR, line)) {}

  readonly write = (message: string): void => {
    const now = Date.now();
    if (Math.abs(now - this.windowStart) >= WINDOW_MS) {
      this.windowStart = now;
      this.linesInWindow = 0;
    }
    if (++this.linesInWindow > LINES_PER_WINDOW) return;
    const note = this.linesInWindow === LINES_PER_WINDOW ? " (the rest of this minute's messages are dropped)" : '';
    try {
      this.emit(`${new Date(now).toISOString()} swapfs: ${printable(message)}${note}\n`);
    } catch {
      // The log's own disk may be the one that is full.
    }
  };

  bug(where: string, error: unknown): void {
    const detail = error instanceof Error ? (error.stack ?? error.message) : String(error);
    this.write(`internal error in ${where}: ${detail.replace(/\n\s*/g, ' ')}`);
  }
}
