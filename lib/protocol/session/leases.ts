import { FrameType } from '../../frames/frame.js';
import type { ConnectionState } from '../connection-state.js';
import { ErrorCode, failure } from '../errors.js';
import type { OutputQueue } from '../link/output-queue.js';
import type { MemoryAccount } from '../memory/account.js';
import type { Stream } from '../stream/stream.js';
import { Waitlist } from '../waitlist.js';
import { LeaseGrantor, type LeaseHost } from './lease-grantor.js';
import type { Lease } from './lease-options.js';

/** Both directions of leasing, on a connection whose SETUP asked for it: what this end may send, and what it grants. */
export class Leases implements LeaseHost {
  /** The requests that wait for the next lease. */
  readonly waiting: Waitlist<Stream>;
  private readonly grantor: LeaseGrantor;
  private granted = 0;
  private left = 0;
  private expiresAt = 0;

  constructor(
    private readonly state: ConnectionState,
    memory: MemoryAccount,
    private readonly output: OutputQueue,
    private readonly streams: { readonly running: number },
  ) {
    const { limits, lease, logger } = state.settings;
    this.waiting = new Waitlist(limits, memory, (limit) =>
      failure(ErrorCode.REJECTED, `The call was not sent: the peer granted no lease within ${limit}.`),
    );
    this.grantor = new LeaseGrantor(this, lease!.strategy, logger);
  }

  get openCalls(): number {
    return this.streams.running;
  }

  get controlBytes(): number {
    return this.output.controlBytes;
  }

  /** The share of the peer's lease that is left after so many further requests, from 0 to 1. */
  availability(requests = 0): number {
    const left = this.left - requests;
    return left > 0 && performance.now() < this.expiresAt ? left / this.granted : 0;
  }

  take(): boolean {
    if (this.availability() === 0) return false;
    this.left--;
    return true;
  }

  start(): void {
    this.grantor.start();
  }

  /** Leases don't carry over to the next transport. */
  stop(): void {
    this.grantor.stop();
    this.left = 0;
  }

  /** A lease replaces the one before it. */
  onLease({ requests, ttlMs }: Lease): void {
    this.granted = this.left = requests;
    this.expiresAt = performance.now() + ttlMs;
  }

  /** Counts a request of the peer, and says whether a lease covers it. */
  admit(isEvent: boolean): boolean {
    return this.grantor.admit(isEvent);
  }

  grant(lease: Lease): void {
    this.output.writeFirst({ type: FrameType.LEASE, flags: 0, streamId: 0, ...lease });
    this.state.notify('lease-granted');
  }
}
