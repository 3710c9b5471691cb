import { Flag } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import type { ConnectionState } from '../connection-state.js';
import { ErrorCode, failure, type RSocketError } from '../errors.js';
import type { OrderKey } from '../link/lanes.js';
import type { OutputQueue } from '../link/output-queue.js';
import { STUCK_MS } from '../link/output-scheduler.js';
import type { MemoryAccount } from '../memory/account.js';
import type { Holder } from '../memory/budget.js';
import { PeerTimeout } from '../peer-timeout.js';
import { oncePerTick } from '../scheduler.js';
import type { Leases } from '../session/leases.js';
import { type WaitingRequest, WaitingRequests } from './waiting-requests.js';
import { FIRST_CREDIT_BYTES, type Positions, type SizeFlag, WindowFrame, windowFrame } from './window-frames.js';

/** The sender's count of the requests of one size, as positions. */
interface Credit {
  used: number;
  limit: number;
  /** What the peer has last been asked for. */
  asked: number;
}

/**
 * Keeps requests at this end until the peer has room for them, and asks it for that room.
 *
 * They wait for as long as the peer makes progress, which only the peer can judge. If it does not even answer, and
 * others need the memory, the connection is closed as that of a peer which does not read.
 */
export class SendWindow implements Holder {
  readonly relief = 'connection-closed';
  /** What the waiting requests hold. */
  bytes = 0;
  /** Absent while none wait. */
  waiting: WaitingRequests | undefined;
  private readonly small: Credit = { used: 0, limit: FIRST_CREDIT_BYTES, asked: 0 };
  private readonly large: Credit = { used: 0, limit: 0, asked: 0 };
  private ownMemory: MemoryAccount | undefined;
  /** Runs while the peer owes an answer. */
  private answerTimeout: PeerTimeout | undefined;
  private isStuck = false;
  private releaseSoon: (() => void) | undefined;
  private bytesWhenAsked = 0;

  constructor(
    private readonly state: ConnectionState,
    private readonly output: OutputQueue,
    private readonly outputMemory: MemoryAccount,
    private readonly leases: Leases | undefined,
  ) {}

  /** The account of the waiting requests. */
  get memory(): MemoryAccount {
    return (this.ownMemory ??= this.outputMemory.newSibling());
  }

  get heldBytes(): number {
    return this.isStuck ? this.bytes : 0;
  }

  hasCredit(size: SizeFlag, cost: number): boolean {
    const { used, limit } = this.creditFor(size);
    return used + cost <= limit;
  }

  /** @param cost Negative for what was dropped before it went out. */
  spend(size: SizeFlag, cost: number): void {
    this.creditFor(size).used += cost;
  }

  /** @param moreBytes What the request has grown by, if it is waiting already. */
  add(request: WaitingRequest, keys: readonly OrderKey[], moreBytes: number = request.heldBytes): void {
    (this.waiting ??= new WaitingRequests()).add(request, keys);
    this.memory.add(moreBytes);
    this.memory.review(this, (this.bytes += moreBytes));
    // Asking again now and then shows a peer that has frozen since its last answer.
    const hasGrown = this.bytes > this.bytesWhenAsked * 1.25;
    if (hasGrown || this.small.asked <= this.small.limit) this.ask(hasGrown);
  }

  /** A request that has not gone out is no longer wanted. */
  withdraw(request: WaitingRequest): void {
    // Not at once, since the requests that are cancelled together would each be sent in place of the one before.
    if (this.remove(request)) (this.releaseSoon ??= oncePerTick(() => this.release()))();
  }

  onGrant({ small, large }: Positions, isStalled: boolean): void {
    this.small.limit = Math.max(this.small.limit, small);
    this.large.limit = Math.max(this.large.limit, large);
    this.stopTimeout();
    if (isStalled) {
      const message = 'The request was not sent: the peer had no room for it, and made no progress for maxLifetimeMs.';
      this.small.asked = this.large.asked = 0;
      this.failWaiting(failure(ErrorCode.REJECTED, message));
    }
    this.release();
  }

  /** Frames of stream 0 are not sent again when a session resumes. */
  onNewLink(): void {
    if (this.waiting) this.ask(true);
  }

  /** Sends the requests that there is credit for, and asks for what the next ones need. */
  release(): void {
    for (let request; (request = this.waiting?.heads.find(({ size, cost }) => this.hasCredit(size, cost)));) {
      if (request.cost > 0 && this.leases && !this.leases.take()) break;
      this.remove(request);
      this.spend(request.size, request.cost);
      this.state.guard(request.send.bind(request));
      this.outputMemory.keepAnyway(request.cost);
    }
    this.ask(false);
  }

  failWaiting(error: RSocketError, onlyCalls = false): void {
    let unheard = 0;
    for (const request of this.waiting?.all() ?? []) {
      if ((request.isCall || !onlyCalls) && this.remove(request))
        this.state.guard(() => (unheard += request.fail(error)));
    }
    if (unheard > 0) this.state.settings.logger.warn(`Could not send ${unheard} events: ${quote(error.message)}`);
    this.ask(false);
  }

  giveWay(limit: string): void {
    this.state.onOutputStuck(limit);
  }

  close(): void {
    this.stopTimeout();
  }

  private creditFor(size: SizeFlag): Credit {
    return size === Flag.LARGE_REQUEST ? this.large : this.small;
  }

  private remove(request: WaitingRequest): boolean {
    if (!this.waiting?.delete(request)) return false;
    if (this.waiting.size === 0) this.waiting = undefined;
    this.memory.release(request.heldBytes);
    this.memory.review(this, (this.bytes -= request.heldBytes));
    this.bytesWhenAsked = Math.min(this.bytesWhenAsked, this.bytes);
    return true;
  }

  /** @param evenIfSame Whether to ask although the peer knows of the need. */
  private ask(evenIfSame: boolean): void {
    const { small, large } = this;
    const heads = this.waiting?.heads ?? [];
    const needOf = (credit: Credit): number => {
      const head = heads.find(({ size }) => this.creditFor(size) === credit);
      return head && !this.hasCredit(head.size, head.cost) ? credit.used + head.cost : 0;
    };
    const [smallNeed, largeNeed] = [needOf(small), needOf(large)];
    const isNews = ({ asked, limit }: Credit, need: number): boolean => need !== (asked > limit ? asked : 0);
    if (this.state.isClosed || !(evenIfSame || isNews(small, smallNeed) || isNews(large, largeNeed))) return;
    small.asked = smallNeed;
    large.asked = largeNeed;
    this.bytesWhenAsked = this.bytes;
    this.answerTimeout ??= new PeerTimeout(STUCK_MS, () => (this.isStuck = true));
    this.output.writeFrame(windowFrame(WindowFrame.NEED, smallNeed, largeNeed));
  }

  private stopTimeout(): void {
    this.answerTimeout?.stop();
    this.answerTimeout = undefined;
    this.isStuck = false;
  }
}
