import { abortWith } from '../../protocol/abort-listeners.js';
import type { RSocketError } from '../../protocol/errors.js';
import { backoffMs, STABLE_MS, type Timer, unref } from '../../protocol/scheduler.js';
import type { ConnectionEvent } from '../../protocol/session/events.js';
import { closedError } from '../requester/caller.js';
import type { MessagingSession } from '../session.js';
import type { SessionOpener, Target } from './session-opener.js';

export interface MemberOwner {
  /** Whether the process should stay alive for the next attempt. */
  readonly isWanted: boolean;
  onSession(member: Member, session: MessagingSession): void;
  onAttemptFailed(member: Member, error: RSocketError): void;
}

const DRAINED_DELAY_MS = 50;

/** One place in a pool: it keeps a connection to its target, or keeps trying for one. */
export class Member {
  /** Until it closes or starts to. */
  session: MessagingSession | undefined;
  /** Of the latest attempt or connection. */
  failure: RSocketError | undefined;
  /** Whether its next attempt replaces a connection that was closed in an orderly way. The client counts as connected. */
  isMoving = false;
  private attempt: AbortController | undefined;
  private timer: Timer | undefined;
  private retries = 0;
  private isRetired = false;

  constructor(
    public target: Target,
    private readonly opener: SessionOpener,
    private readonly owner: MemberOwner,
  ) {}

  get isConnecting(): boolean {
    return this.attempt !== undefined;
  }

  /** Tries now, without waiting out the backoff. */
  connect(): void {
    if (this.session || this.attempt || this.isRetired) return;
    clearTimeout(this.timer);
    const { signal } = (this.attempt = new AbortController());
    this.opener.config.settings.scopes.fresh().run(
      () =>
        void this.opener.open(this.target, signal).then(
          (session) => this.onOpened(session),
          (error: RSocketError) => this.onFailed(error),
        ),
    );
  }

  /** Tries now, in place of another member's connection that is being drained. */
  takeOver(): void {
    if (this.session || this.isMoving) return;
    this.connect();
    this.isMoving = this.isConnecting;
  }

  /** Makes no further attempts. One that is under way goes on. */
  retire(): void {
    this.isRetired = true;
    clearTimeout(this.timer);
  }

  abortAttempt(): void {
    abortWith(this.attempt, closedError());
  }

  private onOpened(session: MessagingSession): void {
    const { connection } = session;
    if (connection.isClosed) return this.onFailed(connection.cause!);
    const since = performance.now();
    const onEvent = (event: ConnectionEvent): void => {
      if (this.session !== session || (event !== 'closing' && event !== 'closed')) return;
      this.session = undefined;
      this.failure = connection.cause ?? connection.shutdown.reason;
      const isDrained = event === 'closing';
      // Connections that are drained at once, one after the other, are retried with the backoff, as failures are.
      if (performance.now() - since >= (isDrained ? DRAINED_DELAY_MS / 2 : STABLE_MS)) this.retries = 0;
      this.isMoving = isDrained && this.retries === 0 && this.opener.options.reconnect !== false;
      this.retryLater(this.isMoving ? DRAINED_DELAY_MS : Infinity);
    };
    this.attempt = this.failure = undefined;
    this.isMoving = false;
    this.session = session;
    connection.observe(onEvent);
    if (connection.isClosing) onEvent('closing');
    this.owner.onSession(this, session);
  }

  private onFailed(error: RSocketError): void {
    this.attempt = undefined;
    this.isMoving = false;
    this.failure = error;
    this.retryLater();
    this.owner.onAttemptFailed(this, error);
  }

  private retryLater(longestMs = Infinity): void {
    const { reconnect = true } = this.opener.options;
    if (!reconnect || this.isRetired) return;
    const { minDelayMs = 100, maxDelayMs = Math.max(5000, minDelayMs) } = reconnect === true ? {} : reconnect;
    this.timer = setTimeout(
      () => this.connect(),
      backoffMs(this.retries++, minDelayMs, Math.min(maxDelayMs, longestMs)),
    );
    if (!this.owner.isWanted) unref(this.timer);
  }
}
