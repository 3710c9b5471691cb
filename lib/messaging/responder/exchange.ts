import type { Payload } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import { ErrorCode, failure, messageOf, type RSocketError } from '../../protocol/errors.js';
import type { Task } from '../../protocol/incoming.js';
import type { Outlet } from '../../protocol/pump.js';
import type { Stream, StreamListener } from '../../protocol/stream.js';
import { Feed, isIterableSource, isPulled, isSource, type Source } from '../feed.js';
import type { RouteMatch } from '../routing/route-table.js';
import type { Session } from '../session.js';
import type { CallObserver } from '../telemetry.js';
import type { Envelope } from '../wire/envelope.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import type { ChannelInput } from './channel-input.js';
import { ExchangeContext } from './exchange-context.js';
import { CANCELLED, errorForPeer, logFailure, logLateError } from './failures.js';
import { Reply } from './reply.js';
import type { Route, Trigger } from './route.js';

/** Holds a generator back whose items reach the exchange through an Observable. */
export interface Pacer {
  onItem(): void;
  resume(): void;
}

/** One run of a handler, whatever triggered it: from its request to the end of both its result and its stream. */
export class Exchange extends ExchangeContext implements StreamListener, Outlet<unknown>, Task {
  input: ChannelInput | undefined;
  observer: CallObserver | undefined;
  pacer: Pacer | undefined;
  /** A connect handler has itself succeeded. */
  admitsPeer = false;
  taskIndex = -1;
  private readonly reply: Reply | undefined;
  private feed: Feed | undefined;
  private resumeFeed: (() => void) | undefined;
  /** An iterable that came as an Observable's value, as a handler's result does through an interceptor. */
  private handedOver: Source<unknown> | undefined;
  private isPushed = false;
  private isStarted = false;
  /** The handler has not returned yet. */
  private isBusy = false;
  private cleanups = 0;
  /** Nothing more will be sent. */
  private isOver = false;
  private outcome: RSocketError | undefined;
  private whenEnded: ((error: RSocketError | undefined) => void)[] | undefined;

  /** @param stream Absent where nothing can be answered. */
  constructor(
    session: Session,
    trigger: Trigger,
    envelope: Envelope,
    match: RouteMatch<Route>,
    private readonly stream: Stream | undefined,
  ) {
    super(session, trigger, envelope, match);
    if (!stream) {
      this.becomeTask();
      return;
    }
    stream.listener = this;
    stream.sending.options = match.value.settings;
    this.reply = new Reply(stream, session.wire, envelope.accept);
  }

  get ready(): boolean {
    return !this.isOver && (!this.sendsValues || this.stream!.sending.ready);
  }

  /** How many items the requester has asked for. */
  get demand(): number {
    return this.sendsValues ? this.stream!.sending.credit : 1;
  }

  setReplyMetadata(metadata: MetadataValues): void {
    if (this.reply) this.reply.metadata = { ...this.reply.metadata, ...metadata };
  }

  /** Called once, when nothing more will be sent and the handler has stopped. */
  onEnd(callback: (error: RSocketError | undefined) => void): void {
    (this.whenEnded ??= []).push(callback);
  }

  start(data: unknown): void {
    this.isStarted = this.isBusy = true;
    this.input?.grantFirstCredit();
    try {
      if (this.observer) this.observer.run(() => this.route.start(this, data));
      else this.route.start(this, data);
    } catch (error) {
      this.onThrown(error);
    }
  }

  /** Takes the handler's result: a value, a source of values, or a promise of either. */
  answer(result: unknown): void {
    if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') return this.onResult(result);
    (result as PromiseLike<unknown>).then(
      (value) => this.onResult(value),
      (error) => this.onThrown(error),
    );
  }

  onThrown(error: unknown): void {
    this.isBusy = false;
    if (this.isOver) logLateError(this, error);
    else this.error(error);
    this.endIfDone();
  }

  /** Ends the call with an error of the library's own, which keeps its code. */
  refuse(error: RSocketError): void {
    if (this.isOver) return;
    this.reply?.releaseUndefined();
    if (this.stream) this.stream.sending.error(error);
    else if (this.trigger !== 'setup') logFailure(this, error);
    this.stop(error);
    this.input?.end(error);
  }

  next(value: unknown): void {
    if (this.isOver) return void this.feed?.stop();
    if (this.handedOver) return this.failReply("An iterable must be an Observable's last value.");
    if (this.isPushed && !this.pacer && isIterableSource(value)) return void (this.handedOver = value);
    this.pacer?.onItem();
    if (this.sendsValues) this.send(value, this.trigger === 'request-response');
    // Nobody asks an event's handler for items, and one that serves streams may never run out of them.
    else if (this.route.kind === 'message' && (this.pacer || !this.isPushed)) this.stop(undefined);
  }

  complete(): void {
    const { handedOver } = this;
    this.handedOver = undefined;
    if (handedOver) this.follow(handedOver);
    else if (!this.isOver) this.send(undefined, true);
  }

  error(thrown: unknown): void {
    if (!this.isOver) this.refuse(errorForPeer(this, thrown, this.isPushed));
  }

  onNext(payload: Payload): void {
    try {
      this.input!.onNext(payload);
    } catch (cause) {
      const message = `An item for ${quote(this.getRoute())} can't be read. ${messageOf(cause)}`;
      this.stream!.abort(failure(ErrorCode.INVALID, message));
    }
  }

  onComplete(): void {
    this.input?.end();
  }

  onError(error: RSocketError): void {
    const wasOver = this.isOver;
    this.isOver = true;
    this.interruption = error;
    // The handler hears the error on its input before its result is stopped.
    this.input?.end(error);
    if (!wasOver) this.stop(error);
    this.abortSignal();
  }

  onCancel(): void {
    const error = (this.interruption = CANCELLED);
    if (!this.isOver) this.stop(error);
    this.input?.end(error);
    this.abortSignal();
  }

  onRequest(): void {
    // `onReady` follows.
  }

  onReady(): void {
    this.input?.grantOwed();
    if (this.pacer) this.pacer.resume();
    else this.resumeFeed?.();
  }

  /** Events that have begun go on. Those that wait for their turn do too if the peer left in good order. */
  onDisconnect(cause: RSocketError): void {
    const isOrderly = cause.errorCode === ErrorCode.CONNECTION_CLOSE;
    if (this.isOver) return;
    if (!this.isStarted && !isOrderly) this.refuse(cause);
    else if (this.trigger === 'setup' || (this.route.kind === 'message' && this.feed)) this.onError(cause);
  }

  abandon(error: RSocketError): void {
    this.onError(error);
  }

  /** The exchange does not end before a generator's `finally` block has. */
  awaitCleanup(cleanup: Promise<void> | undefined): void {
    if (!cleanup) return;
    this.cleanups++;
    void cleanup.then(() => {
      this.cleanups--;
      this.endIfDone();
    });
  }

  private get sendsValues(): boolean {
    return this.stream !== undefined && this.route.kind !== 'event';
  }

  private onResult(result: unknown): void {
    if (isSource(result)) return this.follow(result);
    this.isBusy = false;
    if (this.isOver) this.endIfDone();
    else this.send(this.sendsValues ? result : undefined, true);
  }

  private follow(source: Source<unknown>): void {
    const wasOver = this.isOver;
    let feed: Feed;
    try {
      feed = this.feed = new Feed(source, this, (error) => logLateError(this, error));
    } catch (error) {
      return this.onThrown(error);
    }
    this.isBusy = false;
    this.isPushed = !isPulled(source);
    if (!this.isPushed) this.resumeFeed = this.session.endpoint.bindScope(() => feed.resume());
    // Even for a call that is over, so that the source's teardown frees what the handler took.
    feed.resume();
    if (wasOver) this.stop(this.outcome);
    else if (!this.stream && this.session.connection.isClosed) this.onDisconnect(this.session.connection.cause!);
  }

  private send(value: unknown, isLast: boolean): void {
    const { reply, route } = this;
    try {
      const mapped = route.mapReply && value !== undefined ? route.mapReply(value) : value;
      if (isLast) reply?.last(mapped);
      else if (this.isPushed && !this.pacer) reply!.push(mapped);
      else reply!.next(mapped);
    } catch (cause) {
      return this.failReply(messageOf(cause));
    }
    if (!isLast || this.isOver) return;
    this.stop(undefined);
    this.input?.onAnswered();
  }

  private failReply(why: string): void {
    const error = failure(ErrorCode.APPLICATION_ERROR, `The reply of ${quote(this.getRoute())} was not sent. ${why}`);
    if (this.stream) logFailure(this, error);
    this.refuse(error);
  }

  private stop(error: RSocketError | undefined): void {
    this.isOver = true;
    this.outcome = error;
    this.awaitCleanup(this.feed?.stop());
    // A handler that outlives its stream still counts against the limits, and shutdown waits for it.
    if (this.isBusy || this.cleanups > 0) this.becomeTask();
    else this.endIfDone();
  }

  private endIfDone(): void {
    if (!this.isOver || this.isBusy || this.cleanups > 0) return;
    const { observer, whenEnded } = this;
    this.observer = this.whenEnded = undefined;
    this.session.connection.incoming.deleteTask(this);
    observer?.end(this.outcome);
    if (whenEnded) for (const callback of whenEnded) callback(this.outcome);
  }

  private becomeTask(): void {
    this.session.connection.incoming.addTask(this);
  }
}
