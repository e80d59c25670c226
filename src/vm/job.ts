import { COLD_READ } from '../base/errors.js';
import type { SlotRun } from '../base/units.js';
import type { SlotIo } from '../swap/slot-io.js';

/** What a job waits for before it resumes. It never rejects, and may be skipped. */
export type Wait = () => Promise<void>;

/**
 * Long work in bounded steps. Every invariant holds at each `yield`, and any request may run there. To cancel a job,
 * throw into it.
 */
export type Job<Result = void> = Generator<Wait | undefined, Result, undefined>;

/** Runs a job to its end, for callers that have nobody else to serve. */
export function finish<Result>(job: Job<Result>): Result {
  for (;;) {
    const step = job.next();
    if (step.done) return step.value;
  }
}

/** Runs `action`, which reads slots. If it meets a cold read, has `runs` fetched and runs it again. */
export function* warmed<Result>(io: SlotIo, action: () => Result, runs: () => SlotRun[]): Job<Result> {
  const result = io.withoutWaiting(action);
  if (result !== COLD_READ) return result;
  yield () => io.warm(runs());
  return action();
}
