import type { Payload } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import { ErrorCode, failure, messageOf, type RSocketError } from '../../protocol/errors.js';
import type { Cleanup } from '../../protocol/iterable-reader.js';
import { holdRequest } from '../../protocol/memory/call-memory.js';
import { ignore, isThenable } from '../../protocol/promises.js';
import { afterTick } from '../../protocol/scheduler.js';
import type { Scope, Scopes } from '../../protocol/scope.js';
import type { Limits } from '../../protocol/settings.js';
import type { StreamListener } from '../../protocol/stream/listener.js';
import type { Task } from '../../protocol/stream/running-tasks.js';
import type { Stream } from '../../protocol/stream/stream.js';
import { gapError } from '../cursors.js';
import { isSource, type Source } from '../flow/source.js';
import { isRecord } from '../record.js';
import type { RouteMatch } from '../routing/route-table.js';
import type { MessagingSession } from '../session.js';
import { type CallObserver, cancellation, observedScope } from '../telemetry.js';
import type { Envelope } from '../wire/envelope.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import { afterCleanup } from './blocked-sources.js';
import { CallLog } from './call-log.js';
import { HandlerContext } from './handler-context.js';
import { type CursorHost, ReplyCursors } from './reply-cursors.js';
import type { MappedReplies, ReplyMapper } from './reply-mapper.js';
import { ReplyWriter, type Sending } from './reply-writer.js';
import { EveryValue, FirstValue, NoValue, type ResultSink, type ResultTarget } from './result-sinks.js';
import type { ResultChain, Route, Trigger } from './route.js';
import type { UploadReceiver } from './upload-receiver.js';

type CallState =
  /** For its turn under the route's `concurrency`. `start` leads on. */
  | 'queued'
  /** The handler has been called. A source as its result leads on. */
  | 'running'
  | 'streaming'
  /** `stop` leads here from any state above: nothing more is sent, but the handler or its cleanup may still run. */
  | 'stopping'
  /** The last hold is released. */
  | 'ended';

/** Shared, because capturing a stack costs more than the rest of a cancellation. */
const CANCELLED = cancellation('The requester cancelled the call.');
const LATE = cancellation("The call's deadline has passed.");
const ENDED = failure(ErrorCode.CANCELED, 'The call has ended before its handler.');

/** A running call's own objects, with Nest's promises and subscribers. */
const CALL_BYTES = 2048;

/** The life of one run of a handler, whatever triggered it: from its request to the end of its result and its stream. */
export class ServedCall implements ResultTarget, MappedReplies, CursorHost, StreamListener, Task {
  readonly context: HandlerContext;
  readonly route: Route;
  readonly scope: Scope;
  upload: UploadReceiver | undefined;
  chain: ResultChain | undefined;
  admitsPeer = false;
  taskIndex = -1;
  private state: CallState = 'queued';
  /** How many things must finish before the call has ended: the handler, and each cleanup. */
  private holds = 0;
  private hasStoppedSource = false;
  private heldBytes = 0;
  private outcome: RSocketError | undefined;
  private readonly replies: ReplyWriter | undefined;
  private sink: ResultSink | undefined;
  private mapper: ReplyMapper | undefined;
  private whenEnded: ((error: RSocketError | undefined) => void)[] | undefined;

  /** @param stream Absent where nothing can be answered. */
  constructor(
    readonly session: MessagingSession,
    private readonly trigger: Trigger,
    envelope: Envelope,
    match: RouteMatch<Route>,
    private readonly stream: Stream | undefined,
    scope: Scope,
    private readonly observer?: CallObserver,
  ) {
    this.route = match.value;
    this.scope = observedScope(scope, observer);
    this.replies =
      stream &&
      new ReplyWriter(stream, session.wire, match.pattern, envelope.accept, match.value.settings.encodeStrings);
    if (stream && trigger === 'request-stream' && envelope.keepsCursors)
      this.replies!.cursors = new ReplyCursors(envelope.cursor, this);
    this.context = new HandlerContext(session, trigger, envelope, match, this.replies);
    if (stream) {
      stream.listen(this, this.scope);
      stream.sending.options = match.value.settings;
    } else {
      session.connection.streams.tasks.add(this);
    }
  }

  get isOver(): boolean {
    return this.state === 'stopping' || this.state === 'ended';
  }

  get isEvent(): boolean {
    return !this.stream && this.trigger !== 'setup' && !this.isOver;
  }

  get failure(): Error | undefined {
    return this.outcome && this.session.config.toUserError(this.outcome);
  }

  get ready(): boolean {
    return !this.isOver && !this.mapper?.isBusy && (!this.sendsValues || this.stream!.sending.ready);
  }

  get demand(): number {
    if (this.sendsValues) return this.stream!.sending.credit;
    return this.route.kind === 'message' ? 1 : Infinity;
  }

  get cursors(): ReplyCursors | undefined {
    return this.replies?.cursors;
  }

  get scopes(): Scopes {
    return this.session.config.settings.scopes;
  }

  get limits(): Required<Limits> {
    return this.session.config.settings.limits;
  }

  get routeName(): string {
    return this.context.getRoute();
  }

  get isLossy(): boolean {
    return (this.route.settings.overflow ?? 'error') !== 'error';
  }

  get startsUnread(): boolean {
    return true;
  }

  /** Counts its request against the budget until it has ended. False if there is no room, and the call is over. */
  holdMemory(requestBytes: number): boolean {
    const bytes = CALL_BYTES + requestBytes;
    const { requestMemory: memory, hasWindow } = this.session.connection.streams;
    const refusal = holdRequest(memory, bytes, hasWindow || !this.stream);
    if (refusal) this.refuse(refusal);
    // It may itself have given way.
    else if (this.isOver) memory.release(bytes);
    else this.heldBytes = bytes;
    return !this.isOver;
  }

  /** Must be called in the call's scope. */
  start(data: unknown): void {
    if (this.isLate) return this.refuse(LATE);
    if (this.cursors?.isLost) return this.refuse(gapError('an interceptor has parted the items from theirs'));
    this.state = 'running';
    this.holds++;
    this.upload?.grantFirstCredit();
    try {
      if (this.observer) this.observer.run(() => this.route.start(this, data));
      else this.route.start(this, data);
    } catch (error) {
      this.onThrown(error);
    }
  }

  answer(result: unknown): void {
    if (!isThenable(result)) return this.onResult(result);
    result.then(
      (value) => this.onResult(value),
      (error) => this.onThrown(error),
    );
  }

  sourceOf(result: unknown): Source<unknown> | undefined {
    if (isSource(result)) return result;
    if (!isRecord(result) || !isSource(result.data)) return undefined;
    this.replies?.adopt(result.options);
    return result.data;
  }

  takeReplyMetadata(): MetadataValues | undefined {
    return this.replies?.takeMetadata();
  }

  onThrown(error: unknown): void {
    this.fail(error, false);
    this.release();
  }

  send(value: unknown, how: Sending): void {
    const { newMapper } = this.route;
    if (!newMapper || this.isOver) this.write(value, how);
    else (this.mapper ??= newMapper(this, this.session.connection.streams.memory)).add(value, how);
  }

  fail(thrown: unknown, isPushed: boolean): void {
    if (this.isOver) this.onLateError(thrown);
    else if (this.mapper?.isBusy) this.mapper.afterAll(() => this.fail(thrown, isPushed));
    else if (this.isLate) this.failLate(thrown);
    else this.refuse(this.cursors?.failure ?? this.log.errorForPeer(thrown, isPushed));
  }

  /** Ends the call with an error of the library's own, which keeps its code. */
  refuse(error: RSocketError): void {
    if (this.isOver) return;
    if (this.replies) this.replies.error(error);
    else if (this.trigger !== 'setup') this.log.onUnanswered(error);
    this.stop(error);
    this.upload?.end(error);
  }

  hold(): () => void {
    if (this.state === 'ended') return ignore;
    this.holds++;
    return () => this.release();
  }

  awaitCleanup(cleanup: Cleanup | undefined): void {
    if (!cleanup) return;
    afterCleanup(cleanup, this.route, this.hold());
    this.hasStoppedSource = true;
    if (this.isOver) this.interruptSoon();
  }

  onEnd(callback: (error: RSocketError | undefined) => void): void {
    (this.whenEnded ??= []).push(callback);
  }

  onLateError(error: unknown): void {
    this.log.onLateError(error);
  }

  warnOnce(advice: string): void {
    this.log.warnOnce(advice);
  }

  onNext(payload: Payload): void {
    try {
      this.upload!.onNext(payload);
    } catch (cause) {
      const message = `An item for ${quote(this.routeName)} can't be read. ${messageOf(cause)}`;
      this.stream!.abort(failure(ErrorCode.INVALID, message));
    }
  }

  onComplete(): void {
    this.upload?.end();
  }

  onError(error: RSocketError): void {
    // The handler hears the error on its input before its result is stopped.
    this.stop(error, () => this.upload?.end(error));
    this.context.interrupt(error);
  }

  onEvicted(error: RSocketError): void {
    this.stop(error, () => this.upload?.abort(error));
  }

  onCancel(): void {
    this.stop(CANCELLED);
    this.upload?.end(CANCELLED);
    this.context.interrupt(CANCELLED);
  }

  onRequest(): void {
    // `onReady` follows.
  }

  onReady(): void {
    this.upload?.grantOwed();
    this.chain?.resume();
    this.sink?.reader.resume();
  }

  /** Events go on, whether they have begun or wait for their turn. */
  onDisconnect(cause: RSocketError): void {
    if (this.trigger === 'setup' ? !this.isOver : this.route.kind === 'message' && this.state === 'streaming')
      this.abandon(cause);
  }

  abandon(error: RSocketError): void {
    this.scope.run(() => this.onError(error));
  }

  private get isLate(): boolean {
    const { endsAt } = this.context;
    return endsAt !== undefined && endsAt <= performance.now();
  }

  /** The calls that the handler has made for it fail at that moment, perhaps before the requester's cancel has come. */
  private failLate(thrown: unknown): void {
    this.refuse(LATE);
    if (!this.route.toPeerError(thrown, true)) this.onLateError(thrown);
  }

  private get sendsValues(): boolean {
    return this.stream !== undefined && this.route.kind !== 'event';
  }

  private get log(): CallLog {
    return new CallLog(this.session.config.settings.logger, this.route, this.context);
  }

  private onResult(result: unknown): void {
    try {
      const source = this.sourceOf(result);
      if (source) this.follow(source);
      else this.send(this.sendsValues ? result : undefined, 'last');
    } catch (error) {
      this.fail(error, false);
    }
    this.release();
  }

  private follow(source: Source<unknown>): void {
    const Sink = !this.sendsValues ? NoValue : this.trigger === 'request-response' ? FirstValue : EveryValue;
    const sink = (this.sink = new Sink(source, this));
    if (this.isOver) return this.stopResult();
    this.state = 'streaming';
    sink.reader.resume();
    const { connection } = this.session;
    if (!this.stream && connection.isClosed) this.onDisconnect(connection.cause!);
  }

  write(value: unknown, how: Sending): void {
    if (this.isOver) return;
    try {
      this.replies?.write(value, how);
    } catch (cause) {
      return this.failReply(cause);
    }
    if (how !== 'last' || this.isOver) return;
    this.stop(undefined);
    this.upload?.onAnswered();
  }

  writePosition(cursor: string): void {
    if (this.mapper?.isBusy) return this.mapper.afterAll(() => this.writePosition(cursor));
    try {
      if (!this.isOver) this.replies!.writePosition(cursor);
    } catch (cause) {
      this.failReply(cause);
    }
  }

  failReply(cause: unknown): void {
    if (!this.isOver) this.refuse(this.log.errorForReply(cause));
  }

  /** @param first Runs when nothing can be sent any more, but before the result is stopped. */
  private stop(error: RSocketError | undefined, first?: () => void): void {
    if (this.isOver) return first?.();
    this.state = 'stopping';
    this.outcome = error;
    this.holds++;
    first?.();
    this.stopResult();
    // A handler that outlives its stream still counts against the limits, and shutdown waits for it.
    if (this.holds > 1) this.session.connection.streams.tasks.add(this);
    // An interceptor may end the call, as on a timeout, while the handler or its generator still waits.
    if (this.holds > 1 && (error || this.hasStoppedSource)) this.interruptSoon();
    this.release();
  }

  private interruptSoon(): void {
    afterTick(() => this.scope.run(() => this.context.interrupt(this.outcome ?? ENDED)));
  }

  private stopResult(): void {
    this.sink?.stop();
    this.chain?.onStopped();
  }

  private release(): void {
    if (--this.holds > 0 || this.state !== 'stopping') return;
    this.state = 'ended';
    // Nest keeps the context in a WeakMap, which only a full collection clears.
    this.sink = this.chain = undefined;
    this.session.connection.streams.requestMemory.release(this.heldBytes);
    this.session.connection.streams.tasks.delete(this);
    this.observer?.end(this.outcome);
    if (this.whenEnded) for (const callback of this.whenEnded) callback(this.outcome);
  }
}
