import { SwapfsError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import type { Job } from '../vm/job.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';
import { Housekeeper } from './housekeeper.js';

/** How long background work runs before requests get their turn. A step that has begun is finished. */
const TURN_MS = 0.2;

interface Task {
  readonly job: Job<unknown>;
  readonly signal: AbortSignal | undefined;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
}

/** Runs the page cleaner and long jobs in short turns of the event loop. With nothing to do it sets no timer. */
export class Scheduler {
  private readonly runnable: Task[] = [];
  private readonly waiting = new Set<() => void>();
  private readonly housekeeper: Housekeeper;
  private turnIsQueued = false;
  private stopped = false;

  constructor(
    private readonly vm: VirtualMemory,
    private readonly log: Log,
  ) {
    this.housekeeper = new Housekeeper(vm, (error) => log.bug('giving room back', error));
  }

  get hasWork(): boolean {
    return this.runnable.length > 0 || (!this.stopped && this.vm.cleaner.hasWork);
  }

  /** Aborting the signal throws `EINTR` into the job at its next step. */
  run<Result>(job: Job<Result>, signal?: AbortSignal): Promise<Result> {
    return new Promise<Result>((resolve, reject) => {
      this.runnable.push({ job, signal, resolve: resolve as (result: unknown) => void, reject });
      this.wake();
    });
  }

  /** Call after anything that may have made work for the page cleaner. */
  wake(): void {
    this.housekeeper.wake();
    if (this.turnIsQueued || !this.hasWork) return;
    this.turnIsQueued = true;
    setImmediate(this.takeTurn);
  }

  /** Cancels every job, now and to come, and stops the page cleaner. */
  stop(): void {
    this.stopped = true;
    this.housekeeper.stop();
    for (const resume of this.waiting) resume();
  }

  private readonly takeTurn = (): void => {
    this.turnIsQueued = false;
    const deadline = performance.now() + TURN_MS;
    let busy: boolean;
    do {
      const task = this.runnable.shift();
      if (task) this.step(task);
      busy = this.stepCleaner() || this.runnable.length > 0;
    } while (busy && performance.now() < deadline);
    if (busy) this.wake();
    else this.housekeeper.wake();
  };

  private stepCleaner(): boolean {
    try {
      return !this.stopped && this.vm.cleaner.step();
    } catch (error) {
      this.log.bug('the page cleaner', error);
      return false;
    }
  }

  /** A cancellation does not wait for the disk, which may be the very thing that hangs. */
  private resumeAfter(task: Task, warming: Promise<void>): void {
    const resume = (): void => {
      if (!this.waiting.delete(resume)) return;
      task.signal?.removeEventListener('abort', resume);
      this.runnable.push(task);
      this.wake();
    };
    this.waiting.add(resume);
    task.signal?.addEventListener('abort', resume);
    warming.then(resume, resume);
  }

  private step(task: Task): void {
    try {
      const cancelled = this.stopped || task.signal?.aborted;
      const step = cancelled ? task.job.throw(new SwapfsError('EINTR', 'cancelled')) : task.job.next();
      if (step.done) task.resolve(step.value);
      else if (!step.value) this.runnable.push(task);
      else this.resumeAfter(task, step.value());
    } catch (error) {
      task.reject(error);
    }
  }
}
