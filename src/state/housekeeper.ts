import { setImmediate as nextTurn } from 'node:timers/promises';
import { giveBack, hasRoomToGiveBack } from '../vm/give-back.js';
import type { VirtualMemory } from '../vm/virtual-memory.js';

/** Room is given back once it has been free for one to two of these. */
const PERIOD_MS = 2000;

/** Gives freed room back to the system every so often. With none to give it sets no timer, and it keeps no process alive. */
export class Housekeeper {
  /** Set from the start of a wait to the end of the work that follows it. */
  private timer: NodeJS.Timeout | undefined;
  private stopped = false;

  constructor(
    private readonly vm: VirtualMemory,
    private readonly onBug: (error: unknown) => void,
  ) {}

  /** Call after anything that may have freed room. */
  wake(): void {
    if (this.timer || this.stopped || !hasRoomToGiveBack(this.vm)) return;
    this.timer = setTimeout(() => this.work().catch(this.onBug), PERIOD_MS).unref();
  }

  stop(): void {
    this.stopped = true;
    clearTimeout(this.timer);
  }

  private async work(): Promise<void> {
    try {
      for (const wait of giveBack(this.vm)) {
        await (wait ?? nextTurn)();
        if (this.stopped) return;
      }
    } finally {
      this.timer = undefined;
      this.wake();
    }
  }
}
