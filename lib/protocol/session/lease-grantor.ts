import { MAX_UINT31 } from '../../frames/frame.js';
import { eventLoopDelayMs, watchEventLoop } from './event-loop-delay.js';
import type { Lease, LeaseStrategy } from './lease-options.js';
import type { Timer } from '../scheduler.js';
import { logUnexpected, type RSocketLogger } from '../settings.js';

/** What granting leases needs of its connection. */
export interface LeaseHost {
  readonly openCalls: number;
  /** What waits for the link of frames such as LEASE, which go ahead of the rest. */
  readonly controlBytes: number;
  grant(lease: Lease): void;
}

const MAX_GRACE_MS = 1000;
const STUCK_BYTES = 4 * 1024;
const RETRY: Lease = { requests: 0, ttlMs: 1000 };

/** The responder's side of leasing: grants leases, and counts requests against them. */
export class LeaseGrantor {
  private left = 0;
  /** Requests that were sent in time may arrive late, so what is left of a lease stays good for a moment. */
  private leftOver = 0;
  private leftOverUntil = 0;
  /** All that earlier leases left unused. */
  private lapsed = 0;
  private timer: Timer | undefined;
  private stopWatching: (() => void) | undefined;

  constructor(
    private readonly host: LeaseHost,
    private readonly strategy: LeaseStrategy | undefined,
    private readonly logger: RSocketLogger,
  ) {}

  start(): void {
    if (!this.strategy) return;
    this.stop();
    this.stopWatching = watchEventLoop();
    this.renew(MAX_GRACE_MS);
  }

  stop(): void {
    clearTimeout(this.timer);
    this.stopWatching?.();
    this.stopWatching = undefined;
  }

  /**
   * Counts a request, and says whether a lease covers it. An event can't be refused, only lost, and may have been sent
   * in time however late it is. So events are held to the sum of all leases.
   */
  admit(isEvent = false): boolean {
    if (isEvent && this.lapsed > 0) this.lapsed--;
    else if (this.leftOver > 0 && (isEvent || performance.now() < this.leftOverUntil)) this.leftOver--;
    else if (this.left > 0) this.left--;
    else return false;
    return true;
  }

  private renew(graceMs: number): void {
    const { requests: offered, ttlMs } = this.decide();
    // Leases would pile up before a peer that does not read.
    const requests = this.host.controlBytes > STUCK_BYTES ? 0 : offered;
    this.lapsed += this.leftOver;
    this.leftOver = this.left;
    this.leftOverUntil = performance.now() + graceMs;
    this.left = requests;
    this.timer = setTimeout(() => this.renew(Math.min(MAX_GRACE_MS, ttlMs / 4)), ttlMs);
    // Some peers throw on a lease of zero.
    if (requests > 0) this.host.grant({ requests, ttlMs });
  }

  private decide(): Lease {
    try {
      const { openCalls } = this.host;
      const { requests, ttlMs } = this.strategy!({ openCalls, eventLoopDelayMs: eventLoopDelayMs() });
      if (!(requests >= 0 && ttlMs >= 1)) throw new RangeError('It must give requests from 0 and ttlMs from 1.');
      return { requests: Math.min(MAX_UINT31, Math.floor(requests)), ttlMs: Math.min(MAX_UINT31, Math.floor(ttlMs)) };
    } catch (error) {
      logUnexpected(this.logger, 'lease.strategy failed', error);
      return RETRY;
    }
  }
}
