/** The credit of a stream, as Reactor's `limitRate` and `take` give it. */
export class Demand {
  /** What to ask for with the request. */
  readonly initial: number;
  private readonly batch: number;
  private unasked: number;
  private used = 0;

  constructor({ window, take }: { window: number; take: number }) {
    this.initial = Math.min(window, take);
    this.batch = window - (window >> 2);
    this.unasked = take - this.initial;
  }

  /** Counts a result that has been dealt with, and gives how many more to ask for now. */
  use(): number {
    if (++this.used < this.batch) return 0;
    const more = Math.min(this.used, this.unasked);
    this.unasked -= more;
    this.used = 0;
    return more;
  }
}
