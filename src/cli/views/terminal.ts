/** Results go to standard output; messages and progress go to standard error. */
import { reasonOf } from '../../base/errors.js';
import { printable } from '../../base/escape.js';

function endOnOutputError(error: NodeJS.ErrnoException): void {
  // The reader, such as `head`, has closed the pipe, which is no error.
  if (error.code === 'EPIPE') process.exit();
  say(`cannot write the output: ${reasonOf(error)}`);
  process.exit(1);
}

/** `text` must be safe already: users' text in it has been escaped. */
export function write(text: string): void {
  // The handler is added here and not at start-up, since Node creates the stream on first use and `run` never needs it.
  if (!process.stdout.listeners('error').includes(endOnOutputError)) process.stdout.on('error', endOnOutputError);
  process.stdout.write(text);
}

/** As `write`, for a line. */
export function print(text: string): void {
  write(`${text}\n`);
}

export function say(message: string): void {
  process.stderr.write(`swapfs: ${printable(message)}\n`);
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** ` (2.5 to 1)`, to follow two amounts. Empty if there is no ratio. */
export function ratio(stored: number, used: number): string {
  return used === 0 ? '' : ` (${(stored / used).toFixed(1)} to 1)`;
}

export function slotCountOf({ firstSlot, lastSlot }: { firstSlot: number; lastSlot: number }): number {
  return lastSlot - firstSlot + 1;
}
