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
  private deadline: Timer | undefined;
  private linkIsGone = false;
  private reviewIsDue = false;
  private whenOver: (() => void)[] | undefined;

  constructor(private readonly connection: Connection) {}

  get isClosing(): boolean {
    return this.ownReason !== undefined || this.peersReason !== undefined;
  }

  /**
   * Resolves when the transport is gone and no handler is running.
   * @param leftMs What is left of the grace period, if it began earlier.
   */
  drain(gracePeriodMs: number, message = 'The connection was closed.', leftMs: number = gracePeriodMs): Promise<void> {
    const over = new Promise<void>((resolve) => this.onceOver(resolve));
    if (this.ownReason || this.isOver) return over;
    const { connection } = this;
    const wasClosing = this.isClosing;
    this.ownReason = failure(ErrorCode.CONNECTION_CLOSE, message);
    this.deadline = setTimeout(() => this.force(gracePeriodMs), leftMs);
    if (connection.isClosed) return over;
    if (this.peerWaits && !wasClosing && !connection.leaseHolder?.waiting.size) this.announce();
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

  private closeIfIdle(): void {
    const { connection } = this;
    if (connection.openStreams > 0 || connection.output.link?.backlog) return;
    if (this.peersReason) return connection.terminate(this.peersReason);
    if (!this.announced) this.announce();
    if (!this.peerWaits || !connection.output.link) connection.terminate(this.ownReason!);
  }

  private announce(): void {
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
    if (taskCount > 0)
      connection.settings.logger.warn(`${taskCount} handlers outlasted gracePeriodMs (${gracePeriodMs}).`);
    connection.incoming.abandonTasks(error);
    this.review();
  }
}
