import { createPageSetNodes, NO_PAGE, PageSet } from './page-set.js';

/**
 * Slots or frames that are free, but whose disk blocks or memory have not been given back to the system.
 *
 * What was just freed is the cheapest to use again, so each is given back only after it has stayed free from one
 * call of `age` to the next.
 */
export class ReleasedRanges {
  private readonly nodes = createPageSetNodes();
  private recent = new PageSet(this.nodes);
  private due = new PageSet(this.nodes);

  get isEmpty(): boolean {
    return this.recent.size + this.due.size === 0;
  }

  add(first: number, count: number): void {
    this.recent.addRange(first, first + count);
  }

  /** Must be called for whatever is handed out again. */
  remove(first: number, count: number): void {
    if (this.recent.size > 0) this.recent.deleteRange(first, first + count);
    if (this.due.size > 0) this.due.deleteRange(first, first + count);
  }

  /** Makes all ranges added so far due to be given back. */
  age(): void {
    if (this.due.size === 0) {
      [this.recent, this.due] = [this.due, this.recent];
      return;
    }
    this.recent.forEachRun((first, end) => this.due.addRange(first, end));
    this.recent.deleteRange(0, Number.POSITIVE_INFINITY);
  }

  /** Removes and returns the lowest run that is due, of up to `limit`. */
  takeDue(limit: number): { first: number; count: number } | undefined {
    const first = this.due.next(0);
    if (first === NO_PAGE) return undefined;
    const end = this.due.nextAbsent(first, first + limit);
    this.due.deleteRange(first, end);
    return { first, count: end - first };
  }

  forEachRun(visit: (first: number, end: number) => void): void {
    this.recent.forEachRun(visit);
    this.due.forEachRun(visit);
  }
}
