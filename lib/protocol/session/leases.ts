import { FrameType } from '../../frames/frame.js';
import type { RSocketError } from '../errors.js';
import type { OutputQueue } from '../link/output-queue.js';
import type { MemoryAccount } from '../memory/budget.js';
import type { Settings } from '../settings.js';
import type { RequestAdmission } from '../stream/request-admission.js';
import type { ConnectionEvent } from './events.js';
import { LeaseGrantor, type LeaseHost } from './lease-grantor.js';
import { LeaseHolder, type WaitingRequest } from './lease-holder.js';
import type { Lease } from './lease-options.js';

/** Both directions of leasing, on a connection whose SETUP asked for it. */
export class Leases implements LeaseHost {
  private readonly holder: LeaseHolder;
  private readonly grantor: LeaseGrantor;

  constructor(
    { limits, lease, logger }: Settings,
    memory: MemoryAccount,
    private readonly output: Pick<OutputQueue, 'writeFirst' | 'controlBytes'>,
    private readonly admission: Pick<RequestAdmission, 'running'>,
    private readonly notify: (event: ConnectionEvent) => void,
  ) {
    this.holder = new LeaseHolder(limits, memory);
    this.grantor = new LeaseGrantor(this, lease!.strategy, logger);
  }

  get availability(): number {
    return this.holder.availability;
  }

  /** How many requests wait for a lease. */
  get waiting(): number {
    return this.holder.waiting.size;
  }

  get openCalls(): number {
    return this.admission.running;
  }

  get controlBytes(): number {
    return this.output.controlBytes;
  }

  start(): void {
    this.grantor.start();
  }

  /** Leases don't carry over to the next transport. */
  stop(): void {
    this.grantor.stop();
    this.holder.onLease({ requests: 0, ttlMs: 0 });
  }

  send(request: WaitingRequest): void {
    if (this.waiting === 0 && this.holder.take()) request.sendRequest();
    else this.holder.waiting.add(request);
  }

  withdraw(request: WaitingRequest): void {
    this.holder.waiting.delete(request);
  }

  failWaiting(error: RSocketError): void {
    this.holder.waiting.failAll(error);
  }

  onLease(lease: Lease): void {
    this.holder.onLease(lease);
    this.notify('lease-received');
  }

  /** Counts a request of the peer, and says whether a lease covers it. */
  admit(isEvent: boolean): boolean {
    return this.grantor.admit(isEvent);
  }

  grant(lease: Lease): void {
    this.output.writeFirst({ type: FrameType.LEASE, flags: 0, streamId: 0, ...lease });
    this.notify('lease-granted');
  }
}
