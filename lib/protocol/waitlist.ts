import { ErrorCode, failure, type RSocketError } from './errors.js';
import type { Timer } from './scheduler.js';
import { type Limits, nameLimit } from './settings.js';

export interface Waiter {
  fail(error: RSocketError): void;
}

/** Calls that wait for a connection or a lease, in order, bounded in number and in time. */
export class Waitlist<T extends Waiter> {
  private readonly deadlines = new Map<T, number>();
  private timer: Timer | undefined;

  /** @param explain Makes the error for a call that has waited too long, from the name of the limit. */
  constructor(
    private readonly limits: Required<Limits>,
    private readonly explain: (limit: string) => RSocketError,
  ) {}

  get size(): number {
    return this.deadlines.size;
  }

  add(waiter: T): void {
    if (this.size >= this.limits.maxWaitingCalls) {
      const limit = nameLimit(this.limits, 'maxWaitingCalls');
      return waiter.fail(failure(ErrorCode.REJECTED, `The call was not sent: ${limit} are already waiting.`));
    }
    this.deadlines.set(waiter, performance.now() + this.limits.maxWaitMs);
    this.timer ??= setTimeout(() => this.expire(), this.limits.maxWaitMs);
  }

  delete(waiter: T): void {
    if (!this.deadlines.delete(waiter) || this.size > 0) return;
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  /** Takes waiters out in order for as long as `next` gives something to serve them with. */
  serve<Resource>(next: () => Resource | undefined, use: (waiter: T, resource: Resource) => void): void {
    for (const waiter of this.deadlines.keys()) {
      const resource = next();
      if (!resource) return;
      this.delete(waiter);
      use(waiter, resource);
    }
  }

  failAll(error: RSocketError): void {
    const waiters = [...this.deadlines.keys()];
    for (const waiter of waiters) this.delete(waiter);
    for (const waiter of waiters) waiter.fail(error);
  }

  private expire(): void {
    const now = performance.now();
    for (const [waiter, deadline] of this.deadlines) {
      if (deadline > now) {
        clearTimeout(this.timer);
        this.timer = setTimeout(() => this.expire(), deadline - now);
        return;
      }
      this.delete(waiter);
      waiter.fail(this.explain(nameLimit(this.limits, 'maxWaitMs')));
    }
  }
}
