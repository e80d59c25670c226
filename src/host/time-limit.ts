/** How long anything waits for a mount or its daemon. */
import { invalid, SwapfsError } from '../base/errors.js';

const DEFAULT_SECONDS = 10;
const MOST_SECONDS = 86_400;

export function timeLimitMs(): number {
  const seconds = Number(process.env.SWAPFS_TIMEOUT || DEFAULT_SECONDS);
  if (seconds > 0 && seconds <= MOST_SECONDS) return seconds * 1000;
  throw invalid(`SWAPFS_TIMEOUT must be a number of seconds, above 0 and at most ${MOST_SECONDS}`);
}

export function noAnswer(mountPoint: string): SwapfsError {
  return new SwapfsError(
    'ETIMEDOUT',
    `${mountPoint} has not answered for ${timeLimitMs() / 1000} s; its daemon may be stopped, frozen or waiting for a disk`,
  );
}

/** Rejects with `ETIMEDOUT` unless `work` settles in time. `giveUp` is then called, to end or abandon the work. */
export function inTime<Result>(
  mountPoint: string,
  work: Promise<Result>,
  giveUp?: () => void,
  limitMs: number = timeLimitMs(),
): Promise<Result> {
  return new Promise((resolve, reject) => {
    let lastChance: NodeJS.Immediate | undefined;
    const expire = (): void => {
      giveUp?.();
      reject(noAnswer(mountPoint));
    };
    // If this process was itself stopped or busy, the answer may already have arrived. So let the event loop run once
    // more.
    const timer = setTimeout(() => {
      lastChance = setImmediate(expire);
    }, limitMs);
    work.then(resolve, reject).finally(() => {
      clearTimeout(timer);
      clearImmediate(lastChance);
    });
  });
}
