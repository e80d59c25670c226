import { COLD_READ } from '../base/errors.js';
import type { SlotRun } from '../base/units.js';
import type { SwapIo } from '../swap/swap-io.js';

/**
 * Long work in bounded steps. Every invariant holds at each `yield`, and any request may run there. A job that
 * yields runs of slots would like them warmed before it resumes. To cancel one, throw into it.
 */
export type Job<Result = void> = Generator<readonly SlotRun[] | undefined, Result, undefined>;

/** Runs a job to its end, for callers that have nobody else to serve. */
export function finish<Result>(job: Job<Result>): Result {
  for (;;) {
    const step = job.next();
    if (step.done) return step.value;
  }
}

/** Runs `action`, which reads slots. If they are cold, has `runs` warmed and runs it again. */
export function* warmed<Result>(io: SwapIo, action: () => Result, runs: () => SlotRun[]): Job<Result> {
  const result = io.withoutWaiting(action);
  if (result !== COLD_READ) return result;
  yield runs();
  return action();
}
