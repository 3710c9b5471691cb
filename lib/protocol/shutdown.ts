import type { Connection } from './connection.js';
import { ErrorCode, errorToFrame, failure, type RSocketError } from './errors.js';
import { afterTick, type Timer } from './scheduler.js';

/** The orderly end of a connection, begun by either side: no new calls, and a deadline for the running ones. */
export class Shutdown {
  /**
   * Whether the peer lets open streams finish after CONNECTION_CLOSE, as the spec asks. Most abort them, so they are
   * told last. One that waits is told first, and closes the transport itself: then no request is caught in between.
   */
  peerWaits = false;
  private ownReason: RSocketError | undefined;
  private peersReason: RSocketError | undefined;
  private announced = false;
  private hasAsked = false;
  private deadline: Timer | undefined;
  private endsAt = Infinity;
  private linkIsGone = false;
  private reviewIsDue = false;
  private whenOver: (() => void)[] | undefined;

  constructor(private readonly connection: Connection) {}

  get isClosing(): boolean {
    return this.ownReason !== undefined || this.peersReason !== undefined;
  }

  /** Whether the session outlives a lost transport. A client that is closing has until its deadline to resume. */
  get mayResume(): boolean {
    const { output, role } = this.connection;
    return output.resumeBuffer !== undefined && !this.reason && (role === 'client' || !this.isClosing);
  }

  /**
   * Resolves when the transport is gone and no handler is running.
   * Of several deadlines, the earliest holds.
   * @param leftMs What is left of the grace period, if it began earlier.
   */
  drain(gracePeriodMs: number, message = 'The connection was closed.', leftMs: number = gracePeriodMs): Promise<void> {
    const over = new Promise<void>((resolve) => this.onceOver(resolve));
    const endsAt = performance.now() + leftMs;
    if (this.isOver || endsAt >= this.endsAt) return over;
    const { connection } = this;
    const wasClosing = this.isClosing;
    this.ownReason ??= failure(ErrorCode.CONNECTION_CLOSE, message);
    this.endsAt = endsAt;
    clearTimeout(this.deadline);
    this.deadline = setTimeout(() => this.force(gracePeriodMs), leftMs);
    if (connection.isClosed) return over;
    // CONNECTION_CLOSE would end the chance to resume, and that of requests that wait for a lease.
    const mustWait = this.mayResume || !connection.output.link || connection.leaseHolder?.waiting.size;
    if (this.peerWaits && !wasClosing && !mustWait) this.announce();
    if (!wasClosing) connection.notify('closing');
    this.review();
    return over;
  }

  onPeersClose(reason: RSocketError): void {
    const wasClosing = this.isClosing;
    this.peersReason = reason;
    this.connection.leaseHolder?.waiting.failAll(
      failure(ErrorCode.REJECTED, 'The call was not sent: the peer is closing.'),
    );
    if (!wasClosing) this.connection.notify('closing');
    this.review();
  }

  /** The cause to report when the transport ends, if that was to be expected. */
  get reason(): RSocketError | undefined {
    return this.peersReason ?? (this.announced ? this.ownReason : undefined);
  }

  onLinkGone(): void {
    const { keepAlive, role, settings } = this.connection;
    const { unconfirmed } = keepAlive.delivery;
    if (unconfirmed > 0 && this.peerEchoes) {
      const message = `A connection ended before the peer confirmed its last events. Up to ${unconfirmed} may be lost.`;
      // A server's clients leave without a word all the time.
      settings.logger[role === 'client' ? 'warn' : 'debug']?.(message);
    }
    this.linkIsGone = true;
    this.review();
  }

  onceOver(callback: () => void): void {
    if (this.isOver) callback();
    else (this.whenOver ??= []).push(callback);
  }

  /** Looks again after the current work, whose last signals must reach their listeners first. */
  review(): void {
    if (this.reviewIsDue || (!this.isClosing && !this.linkIsGone)) return;
    this.reviewIsDue = true;
    afterTick(() => {
      this.reviewIsDue = false;
      if (!this.connection.isClosed) this.closeIfIdle();
      if (!this.isOver) return;
      clearTimeout(this.deadline);
      for (const callback of this.whenOver?.splice(0) ?? []) callback();
    });
  }

  private get isOver(): boolean {
    return this.linkIsGone && this.connection.incoming.taskCount === 0;
  }

  /** Not every peer answers a KEEPALIVE. */
  private get peerEchoes(): boolean {
    return this.connection.isEstablished && (this.peerWaits || this.connection.keepAlive.wasAnswered);
  }

  private closeIfIdle(): void {
    const { connection } = this;
    const { link } = connection.output;
    const { delivery } = connection.keepAlive;
    if (connection.openStreams > 0 || link?.backlog || link?.blocked) return;
    if (!link) return this.mayResume && delivery.unconfirmed > 0 ? undefined : connection.terminate(this.ownReason!);
    // A transport that is closed takes what a slow link still holds with it.
    this.askForConfirmation(this.peerWaits && this.peersReason !== undefined && !this.hasAsked);
    if (this.hasAsked && delivery.isWaiting) return;
    if (this.peersReason) return connection.terminate(this.peersReason);
    if (!this.announced) this.announce();
    if (!this.peerWaits) connection.terminate(this.ownReason!);
  }

  /** @param always Also without events to confirm: the last replies may be under way. */
  private askForConfirmation(always: boolean): void {
    const { keepAlive } = this.connection;
    const { delivery } = keepAlive;
    if (!this.peerEchoes || !(always || delivery.unconfirmed > 0)) return;
    this.hasAsked = true;
    delivery.onConfirmed = () => this.review();
    if (always || delivery.needsCheckpoint) keepAlive.ping(true);
  }

  private announce(): void {
    this.askForConfirmation(false);
    this.announced = true;
    this.connection.output.writeFrame(errorToFrame(0, this.ownReason!));
  }

  private force(gracePeriodMs: number): void {
    const { connection } = this;
    const message = `The connection was closed, and the call did not finish within gracePeriodMs (${gracePeriodMs}).`;
    const error = failure(ErrorCode.CANCELED, message);
    for (const stream of connection.streams.all()) stream.abort(error);
    if (!connection.isClosed && !this.announced) this.announce();
    connection.terminate(this.ownReason!);
    const { taskCount } = connection.incoming;
    if (taskCount > 0 && gracePeriodMs > 0)
      connection.settings.logger.warn(`${taskCount} handlers outlasted gracePeriodMs (${gracePeriodMs}).`);
    connection.incoming.abandonTasks(error);
    this.review();
  }
}
