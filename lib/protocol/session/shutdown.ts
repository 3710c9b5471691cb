import type { ConnectionState } from '../connection-state.js';
import { ErrorCode, errorToFrame, failure, type RSocketError } from '../errors.js';
import type { OutputQueue } from '../link/output-queue.js';
import { afterTick, type Timer } from '../scheduler.js';
import type { OpenStreams } from '../stream/open-streams.js';
import { Expiry } from './expiry.js';
import type { KeepAlive } from './keepalive.js';

/** What is closing. While the end itself lives on, the events that have arrived run on. */
export type Extent = 'connection' | 'end';

/** This end's own wish to close. */
interface Drain {
  /** `'announced'` once CONNECTION_CLOSE is written. */
  state: 'quiet' | 'announced';
  readonly reason: RSocketError;
  readonly deadlines: Partial<Record<Extent, { endsAt: number; timer: Timer }>>;
}

/**
 * The orderly end of a connection, begun by either side: no new calls, and a deadline for the running ones.
 *
 * Most peers abort their streams on CONNECTION_CLOSE, so they are told last. Ours let them finish, as the spec asks. They
 * are told first, and close the transport themselves: then no request is caught in between.
 */
export class Shutdown {
  private own: Drain | undefined;
  private peersReason: RSocketError | undefined;
  /** `'confirming'`: a KEEPALIVE has been sent whose echo is awaited before the transport is closed. */
  private link: 'open' | 'confirming' | 'gone' = 'open';
  private reviewIsDue = false;
  private expiry: Expiry | undefined;
  private whenOver: (() => void)[] | undefined;
  /** Set by the connection, whose intake is made later. */
  intake!: { readonly gate: object | undefined };
  private readonly state: ConnectionState;
  private readonly output: OutputQueue;

  constructor(
    private readonly streams: OpenStreams,
    private readonly keepAlive: KeepAlive,
  ) {
    this.state = streams.state;
    this.output = streams.output;
  }

  /** Whether this end has set a deadline. */
  get isDraining(): boolean {
    return this.own !== undefined;
  }

  /** Whether the session outlives a lost transport. A client that is closing has until its deadline to resume. */
  get mayResume(): boolean {
    return (
      this.output.resumeBuffer !== undefined && !this.reason && (this.state.role === 'client' || !this.state.isClosing)
    );
  }

  /** The cause to report when the transport ends, if that was to be expected. */
  get reason(): RSocketError | undefined {
    return this.peersReason ?? (this.own?.state === 'announced' ? this.own.reason : undefined);
  }

  /** How long the peer may take to read its last replies. The kernel has taken them, and a reset would lose them. */
  get lingerMs(): number {
    const { own } = this;
    if (own?.state !== 'announced' || !this.keepAlive.hasUnconfirmedFrames) return 0;
    return Math.min(...Object.values(own.deadlines).map(({ endsAt }) => endsAt)) - performance.now();
  }

  /**
   * Resolves when the transport is gone and no handler is running.
   * Of several deadlines, the earliest holds.
   * @param leftMs What is left of the grace period, if it began earlier.
   */
  drain(
    extent: Extent,
    gracePeriodMs: number,
    message = 'The connection was closed.',
    leftMs: number = gracePeriodMs,
  ): Promise<void> {
    const over = new Promise<void>((resolve) => this.onceOver(resolve));
    const endsAt = performance.now() + leftMs;
    const earlier = this.own?.deadlines[extent];
    if (this.isOver || (earlier && endsAt >= earlier.endsAt)) return over;
    const wasClosing = this.state.isClosing;
    this.state.isClosing = true;
    const own = (this.own ??= {
      state: 'quiet',
      reason: failure(ErrorCode.CONNECTION_CLOSE, message),
      deadlines: {},
    });
    clearTimeout(earlier?.timer);
    own.deadlines[extent] = { endsAt, timer: setTimeout(() => this.force(extent, gracePeriodMs), leftMs) };
    if (this.state.isClosed) return over;
    this.announceEarly();
    if (!wasClosing) this.state.notify('closing');
    this.review();
    return over;
  }

  /** Drains while this end lives on, so the events that have arrived still run. */
  dismiss(gracePeriodMs: number, message?: string): void {
    void this.drain('connection', gracePeriodMs, message);
  }

  /** Dismisses at that time, and not before SETUP is accepted. It replaces an earlier time. */
  expireAt(epochMs: number): void {
    const { state } = this;
    if (state.isClosed) return;
    if (!state.isEstablished) return state.observe((event) => event === 'established' && this.expireAt(epochMs));
    if (!this.expiry) state.observe((event) => event === 'closed' && this.expiry!.stop());
    this.expiry ??= new Expiry(() => this.dismiss(state.settings.gracePeriodMs, 'The connection has expired.'));
    this.expiry.set(epochMs);
  }

  onPeersClose(reason: RSocketError): void {
    const wasClosing = this.state.isClosing;
    this.state.isClosing = true;
    this.peersReason = reason;
    if (!wasClosing) this.state.notify('closing');
    this.review();
  }

  onLinkGone(): void {
    const { role, settings } = this.state;
    const { unconfirmed } = this.keepAlive;
    if (unconfirmed > 0 && this.peerEchoes) {
      const message = `A connection ended before the peer confirmed its last events. Up to ${unconfirmed} may be lost.`;
      // A server's clients leave without a word all the time.
      settings.logger[role === 'client' ? 'warn' : 'debug']?.(message);
    }
    this.link = 'gone';
    this.review();
  }

  onceOver(callback: () => void): void {
    if (this.isOver) callback();
    else this.whenOver = this.whenOver?.concat(callback) ?? [callback];
  }

  /** Looks again after the current work, whose last signals must reach their listeners first. */
  review(): void {
    if (this.reviewIsDue || (!this.state.isClosing && this.link !== 'gone')) return;
    this.reviewIsDue = true;
    afterTick(() => {
      this.reviewIsDue = false;
      if (!this.state.isClosed) this.closeIfIdle();
      if (!this.isOver) return;
      for (const { timer } of Object.values(this.own?.deadlines ?? {})) clearTimeout(timer);
      for (const callback of this.whenOver?.splice(0) ?? []) callback();
    });
  }

  private get isOver(): boolean {
    return this.link === 'gone' && this.streams.tasks.size === 0;
  }

  /** Whether a stream is open, or a request is still arriving or waits for its turn. */
  private get isBusy(): boolean {
    const { count, fragments } = this.streams;
    return count > 0 || Boolean(fragments?.requests) || (this.state.isEstablished && this.intake.gate !== undefined);
  }

  /** Not every peer answers a KEEPALIVE. */
  private get peerEchoes(): boolean {
    return this.state.isEstablished && (this.output.peer.isOurs || this.keepAlive.wasAnswered);
  }

  /** CONNECTION_CLOSE would end the chance to resume, and that of requests that wait for a lease, for credit or for the link. */
  private announceEarly(): void {
    const { output } = this;
    if (this.own?.state !== 'quiet' || this.peersReason || !output.peer.isOurs) return;
    if (!this.mayResume && output.link && this.streams.sender.waiting === 0 && !output.hasQueuedRequests)
      this.announce();
  }

  private closeIfIdle(): void {
    const { state, output, keepAlive } = this;
    const { link } = output;
    this.announceEarly();
    if (this.isBusy || (link && (output.queuedBytes > 0 || link.blocked))) return;
    if (!link) return this.mayResume && keepAlive.unconfirmed > 0 ? undefined : state.terminate(this.own!.reason);
    // A transport that is closed takes what a slow link still holds with it.
    this.askForConfirmation(output.peer.isOurs && this.peersReason !== undefined && this.link === 'open');
    if (this.link === 'confirming' && keepAlive.delivery.isWaiting) return;
    if (this.peersReason) return state.terminate(this.peersReason);
    if (this.own!.state === 'quiet') this.announce();
    if (!output.peer.isOurs) state.terminate(this.own!.reason);
  }

  /** @param always Also without events to confirm: the last replies may be under way. */
  private askForConfirmation(always: boolean): void {
    const { keepAlive } = this;
    if (!this.peerEchoes || !(always || keepAlive.unconfirmed > 0)) return;
    this.link = 'confirming';
    if (always || keepAlive.hasUncovered) keepAlive.ping();
  }

  private announce(): void {
    this.askForConfirmation(false);
    this.own!.state = 'announced';
    this.output.writeFrame(errorToFrame(0, this.own!.reason));
  }

  private force(extent: Extent, gracePeriodMs: number): void {
    const { state } = this;
    const message = `The connection was closed, and the call did not finish within gracePeriodMs (${gracePeriodMs}).`;
    const error = failure(ErrorCode.CANCELED, message);
    this.streams.abortAll(error);
    if (!state.isClosed && this.own!.state === 'quiet') {
      this.output.releaseAll();
      this.announce();
    }
    state.terminate(this.own!.reason);
    const count = this.streams.tasks.abandon(error, extent === 'connection');
    if (count > 0 && gracePeriodMs > 0)
      state.settings.logger.warn(`${count} handlers outlasted gracePeriodMs (${gracePeriodMs}).`);
    this.review();
  }
}
