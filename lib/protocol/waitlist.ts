import { ErrorCode, failure, type RSocketError } from './errors.js';
import { CALL, type MemoryAccount } from './memory/account.js';
import { PeerTimeout } from './peer-timeout.js';
import { type Limits, nameLimit } from './settings.js';

/** A call's own objects, and those of its subscriber. */
const WAITER_BYTES = 1024;

export interface Waiter {
  /** What it keeps in memory while it waits. */
  weigh?(): number;
  fail(error: RSocketError): void;
}

/** Calls that wait for a connection or a lease, in order, bounded in number, time and memory. */
export class Waitlist<T extends Waiter> {
  private readonly entries = new Map<T, { timeout: PeerTimeout; bytes: number }>();

  /** @param explain Makes the error for a call that has waited too long, from the name of the limit. */
  constructor(
    private readonly limits: Required<Limits>,
    private readonly memory: MemoryAccount,
    private readonly explain: (limit: string) => RSocketError,
  ) {}

  get size(): number {
    return this.entries.size;
  }

  add(waiter: T): void {
    if (this.size >= this.limits.maxWaitingCalls) {
      const limit = nameLimit(this.limits, 'maxWaitingCalls');
      return waiter.fail(failure(ErrorCode.REJECTED, `The call was not sent: ${limit} are already waiting.`));
    }
    const bytes = WAITER_BYTES + (waiter.weigh?.() ?? 0);
    if (!this.memory.makeRoom(bytes, CALL)) {
      this.memory.onRelief('call-rejected');
      const reason = `Calls that wait to be sent are near ${this.memory.budget.name}.`;
      return waiter.fail(failure(ErrorCode.REJECTED, `The call was not sent. ${reason}`));
    }
    this.memory.add(bytes);
    this.entries.set(waiter, { timeout: new PeerTimeout(this.limits.maxWaitMs, () => this.expire(waiter)), bytes });
  }

  delete(waiter: T): void {
    const entry = this.entries.get(waiter);
    if (!entry) return;
    this.entries.delete(waiter);
    this.memory.release(entry.bytes);
    entry.timeout.stop();
  }

  takeAll(isWanted: (waiter: T) => unknown): T[] {
    const wanted = [...this.entries.keys()].filter(isWanted);
    for (const waiter of wanted) this.delete(waiter);
    return wanted;
  }

  /** Takes waiters out in order for as long as `next` gives something to serve them with. */
  serve<Resource>(next: () => Resource | undefined, use: (waiter: T, resource: Resource) => void): void {
    for (const waiter of this.entries.keys()) {
      const resource = next();
      if (!resource) return;
      this.delete(waiter);
      use(waiter, resource);
    }
  }

  failAll(error: RSocketError): void {
    const waiters = [...this.entries.keys()];
    for (const waiter of waiters) this.delete(waiter);
    for (const waiter of waiters) waiter.fail(error);
  }

  private expire(waiter: T): void {
    this.delete(waiter);
    waiter.fail(this.explain(nameLimit(this.limits, 'maxWaitMs')));
  }
}
