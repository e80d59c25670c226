/** Results go to standard output; messages and progress go to standard error. */
import { Chalk, type ChalkInstance } from 'chalk';
import { SingleBar } from 'cli-progress';
import Table from 'cli-table3';
import { printable } from '../../base/escape.js';
import { formatPages } from '../../base/size.js';
import type { Progress } from '../../control/calls.js';

const TABLE_BORDERS = ['top', 'bottom', 'left', 'right', 'mid'].flatMap((side) =>
  ['', '-mid', '-left', '-right'].map((part) => side + part),
);

export const hasColour = Boolean(process.stdout.isTTY) && !process.env.NO_COLOR && process.env.TERM !== 'dumb';

export const style: ChalkInstance = new Chalk({ level: hasColour ? 2 : 0 });

/** `text` must be safe already: users' text in it has been escaped. */
export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

export function say(message: string): void {
  process.stderr.write(`swapfs: ${printable(message)}\n`);
}

/** Columns whose heading starts with `>` are aligned to the right. */
export function table(headings: readonly string[], rows: readonly (readonly (string | number)[])[]): string {
  const layout = new Table({
    head: headings.map((heading) => style.bold(heading.replace(/^>/, ''))),
    colAligns: headings.map((heading) => (heading.startsWith('>') ? 'right' : 'left')),
    chars: { ...Object.fromEntries(TABLE_BORDERS.map((border) => [border, ''])), middle: '  ' },
    style: { head: [], border: [], 'padding-left': 0, 'padding-right': 0, compact: true },
  });
  for (const row of rows) layout.push([...row]);
  return layout.toString().replace(/ +$/gm, '');
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Runs long work with a progress bar if standard error is a terminal. Ctrl-C aborts the signal. */
export async function withProgress<Result>(
  label: string,
  work: (options: { signal: AbortSignal; onProgress: (progress: Progress) => void }) => Promise<Result>,
): Promise<Result> {
  const cancellation = new AbortController();
  const cancel = (): void => cancellation.abort();
  const format = `${label} {bar} {percentage}%  {amount}`;
  const bar = new SingleBar({
    format,
    barCompleteChar: '█',
    barIncompleteChar: '░',
    clearOnComplete: true,
    linewrap: true,
  });
  let isShown = false;
  const onProgress = ({ done, total }: Progress): void => {
    const details = { amount: `${formatPages(Math.min(done, total))} of ${formatPages(total)}` };
    if (isShown) bar.update(Math.min(done, total), details);
    else bar.start(total, done, details);
    isShown = true;
  };
  process.once('SIGINT', cancel).once('SIGTERM', cancel);
  try {
    return await work({ signal: cancellation.signal, onProgress });
  } finally {
    process.off('SIGINT', cancel).off('SIGTERM', cancel);
    bar.stop();
  }
}
