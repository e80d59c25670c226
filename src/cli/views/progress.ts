import { SingleBar } from 'cli-progress';
import { formatPages } from '../../base/size.js';
import type { Progress } from '../../control/calls.js';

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
