import { ErrorCode, failure } from '../errors.js';
import type { MemoryAccount } from '../memory/budget.js';
import type { Lease } from './lease-options.js';
import type { Limits } from '../settings.js';
import { type Waiter, Waitlist } from '../waitlist.js';

export interface WaitingRequest extends Waiter {
  sendRequest(): void;
}

/** The requester's side of leasing: what may still be sent, and the requests that wait for more. */
export class LeaseHolder {
  readonly waiting: Waitlist<WaitingRequest>;
  private granted = 0;
  private left = 0;
  private expiresAt = 0;

  constructor(limits: Required<Limits>, memory: MemoryAccount) {
    this.waiting = new Waitlist(limits, memory, (limit) =>
      failure(ErrorCode.REJECTED, `The call was not sent: the peer granted no lease within ${limit}.`),
    );
  }

  /** The share of the current lease that is left, from 0 to 1. */
  get availability(): number {
    return this.left > 0 && performance.now() < this.expiresAt ? this.left / this.granted : 0;
  }

  take(): boolean {
    if (this.availability === 0) return false;
    this.left--;
    return true;
  }

  /** A lease replaces the one before it. */
  onLease({ requests, ttlMs }: Lease): void {
    this.granted = this.left = requests;
    this.expiresAt = performance.now() + ttlMs;
    this.waiting.serve(
      () => this.take(),
      (stream) => stream.sendRequest(),
    );
  }
}
