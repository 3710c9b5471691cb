import { MAX_UINT31, type Payload, type PayloadInit } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import { ErrorCode, failure, messageOf, type RSocketError } from '../../protocol/errors.js';
import type { Timer } from '../../protocol/scheduler.js';
import { costOf } from '../../protocol/send-buffer.js';
import { type Interaction, Stream, type StreamListener } from '../../protocol/stream.js';
import type { Waiter } from '../../protocol/waitlist.js';
import type { Endpoint } from '../endpoint.js';
import { Inlet, type Upstream } from '../inlet.js';
import type { CallOptions } from '../record.js';
import { expandRoute } from '../routing/expand-route.js';
import type { Session } from '../session.js';
import { type CallObserver, observed } from '../telemetry.js';
import type { Envelope } from '../wire/envelope.js';
import { NO_VALUES } from '../wire/metadata-names.js';
import type { Wire } from '../wire/wire.js';

/** Something to send that needs a connection. */
export interface Sendable extends Waiter {
  attach(session: Session): void;
}

/** Finds calls their connection. */
export interface Gateway {
  dispatch(call: Sendable): void;
  /** The call has ended before it got a connection. */
  withdraw(call: Sendable): void;
  /** The call was REJECTED, so it has not run. Says whether it is being sent elsewhere. */
  retry(call: Call, rejectedBy: Session): boolean;
}

/** Who makes calls. */
export interface Caller {
  readonly endpoint: Endpoint;
  /** The longest wait for a first reply, for calls without a `timeoutMs` of their own. */
  readonly timeoutMs: number | undefined;
  gateway(): Gateway;
}

/** `'send'` is Nest's: every value from our own servers, and one from any other. */
export type CallKind = Interaction | 'send';

/** One call, from the moment that somebody reads it until it has ended, exactly once. */
export class Call implements StreamListener, Upstream, Sendable {
  readonly inlet: Inlet;
  interaction: Interaction;
  /** The connections that have rejected this call. */
  rejectedBy: Session[] | undefined;
  protected stream: Stream | undefined;
  protected session: Session | undefined;
  protected isOver = false;
  /** Whether the responder has shown that it took the call. */
  protected isAccepted = false;
  private gateway: Gateway | undefined;
  private timer: Timer | undefined;
  private onAbort: (() => void) | undefined;
  private observer: CallObserver | undefined;

  constructor(
    protected readonly caller: Caller,
    private readonly kind: CallKind,
    readonly pattern: string,
    private data: unknown,
    protected readonly options: CallOptions | undefined,
  ) {
    this.interaction = kind === 'send' ? 'request-response' : kind;
    const paced = kind === 'request-stream' || kind === 'request-channel';
    const prefetch = options?.prefetch ?? (paced ? undefined : Infinity);
    this.inlet = new Inlet(this, prefetch !== undefined && prefetch >= MAX_UINT31 ? Infinity : prefetch);
  }

  get side(): 'requester' {
    return 'requester';
  }

  get hasParams(): boolean {
    return this.options?.params !== undefined;
  }

  onRead(): void {
    const { caller, options } = this;
    this.inlet.skipTrial();
    this.observer = caller.endpoint.telemetry?.onCall(this);
    if (options || caller.timeoutMs) this.watch(options);
    if (!this.isOver) (this.gateway = caller.gateway()).dispatch(this);
  }

  attach(session: Session): void {
    this.session = session;
    if (this.kind === 'send') this.interaction = session.wire.isNative ? 'request-stream' : 'request-response';
    this.open(this.data, undefined);
  }

  fail(error: RSocketError): void {
    if (this.isOver) return;
    const { observer } = this;
    this.finish(error);
    const failed = { error: this.caller.endpoint.toUserError(error) };
    if (observer) observer.run(() => this.inlet.end(failed));
    else this.inlet.end(failed);
  }

  request(n: number): void {
    this.stream!.receiving.request(n);
  }

  cancel(): void {
    if (!this.isOver) this.finish(this.observer && failure(ErrorCode.CANCELED, 'The call was cancelled.'));
  }

  hold(bytes: number): void {
    this.stream!.receiving.hold(bytes);
  }

  release(bytes: number): void {
    this.stream!.receiving.release(bytes);
  }

  onNext(payload: Payload): void {
    if (this.isOver) return;
    if (!this.isAccepted) this.onAccepted();
    let envelope: Envelope | undefined;
    let value: unknown;
    try {
      envelope = payload.metadata && this.read(payload.metadata);
      value = this.session!.wire.decode(payload.data, envelope?.mimeType, this.options);
    } catch (cause) {
      return this.failLocally('A reply from', "can't be read", cause);
    }
    // A reader that stops at the last item has not cancelled anything.
    if (this.stream!.isClosed) this.stopObserving(undefined);
    this.inlet.push(value, envelope?.values ?? NO_VALUES, costOf(payload));
  }

  onComplete(metadata: Uint8Array | undefined): void {
    if (metadata?.length && this.inlet.reading === 'records') this.onNext({ data: metadata.subarray(0, 0), metadata });
    if (this.stream!.isClosed && !this.isOver) this.finish(undefined);
    this.inlet.end();
  }

  onError(error: RSocketError): void {
    const { session } = this;
    const isRejected = error.errorCode === ErrorCode.REJECTED;
    // REJECTED for a whole connection can't promise that the calls on it have not run.
    if (isRejected && error === session!.connection.cause) return this.fail(error.withCode(ErrorCode.CONNECTION_ERROR));
    const canRetry = isRejected && !this.isAccepted && !this.isOver;
    if (canRetry) this.stream = this.session = undefined;
    if (!canRetry || !this.gateway!.retry(this, session!)) this.fail(error);
  }

  onRequest(): void {
    if (!this.isAccepted) this.onAccepted();
  }

  onReady(): void {
    // Only a channel sends items.
  }

  onCancel(): void {
    // Only a channel can be told to stop sending.
  }

  protected open(data: unknown, item: CallOptions | undefined): void {
    const { wire, connection } = this.session!;
    let request: PayloadInit;
    try {
      request = this.encode(wire, data, item);
    } catch (cause) {
      return this.failLocally('The call to', 'was not sent', cause);
    }
    this.stream = new Stream(connection, this.interaction, true, this.observer ? observed(this, this.observer) : this);
    this.stream.open(request, this.interaction === 'request-response' ? 1 : this.inlet.window);
  }

  protected onAccepted(): void {
    this.isAccepted = true;
    this.data = undefined;
    if (this.timer && this.options?.timeoutMs === undefined) clearTimeout(this.timer);
  }

  protected failLocally(subject: string, problem: string, cause: unknown): void {
    this.fail(failure(ErrorCode.INVALID, `${subject} ${quote(this.pattern)} ${problem}. ${messageOf(cause)}`, cause));
  }

  /** Ends the call without the items that wait for its reader. */
  protected abort(error: RSocketError): void {
    if (!this.isOver) this.finish(error);
    this.inlet.abort(this.caller.endpoint.toUserError(error));
  }

  /** Lets go of everything. An open stream is cancelled, unless it is left to send what it has buffered. */
  protected finish(error: RSocketError | undefined, leaveStream = false): void {
    this.isOver = true;
    if (this.timer) clearTimeout(this.timer);
    if (this.onAbort) this.options!.signal!.removeEventListener('abort', this.onAbort);
    if (!this.stream) this.gateway?.withdraw(this);
    else if (!leaveStream) this.stream.cancel();
    this.stopObserving(error);
  }

  private stopObserving(error: RSocketError | undefined): void {
    const { observer } = this;
    this.observer = undefined;
    observer?.end(error);
  }

  private encode(wire: Wire, data: unknown, item: CallOptions | undefined): PayloadInit {
    const { options, pattern } = this;
    const added = wire.isComposite ? this.observer?.metadata : undefined;
    if (!options && !added && !item) return wire.encodeRouted(pattern, data);
    const mimeType = item?.mimeType ?? options?.mimeType;
    return wire.encode(data, {
      route: options?.params ? expandRoute(pattern, options.params) : pattern,
      auth: options?.auth,
      values: added || item ? { ...added, ...options?.metadata, ...item?.metadata } : options!.metadata,
      mimeType,
      accept: options?.accept ?? (options?.mimeType ? [options.mimeType, wire.dataFormat.mimeType] : undefined),
    });
  }

  private read(metadata: Uint8Array): Envelope | undefined {
    const { wire } = this.session!;
    try {
      return wire.read(metadata);
    } catch (error) {
      // Some responders put bytes of their own there, whatever SETUP said. That matters only to who asks for it.
      if (wire.isNative || this.inlet.reading === 'records') throw error;
      return undefined;
    }
  }

  private watch(options: CallOptions | undefined): void {
    const { signal, prefetch = 1 } = options ?? {};
    const timeoutMs = options?.timeoutMs ?? (this.kind === 'request-channel' ? 0 : (this.caller.timeoutMs ?? 0));
    if (!(timeoutMs >= 0)) return this.failLocally('The call to', 'was not sent', 'timeoutMs must be 0 or more.');
    if (!(prefetch >= 1 && Math.floor(prefetch) === prefetch)) {
      return this.failLocally('The call to', 'was not sent', 'prefetch must be a whole number from 1.');
    }
    if (timeoutMs > 0 && timeoutMs <= MAX_UINT31) {
      this.timer = setTimeout(() => {
        const message = `The call to ${quote(this.pattern)} took longer than timeoutMs (${timeoutMs}).`;
        this.abort(failure(ErrorCode.CANCELED, message, new DOMException(message, 'TimeoutError')));
      }, timeoutMs);
    }
    if (!signal) return;
    this.onAbort = () =>
      this.abort(failure(ErrorCode.CANCELED, `The call to ${quote(this.pattern)} was aborted.`, signal.reason));
    if (signal.aborted) this.onAbort();
    else signal.addEventListener('abort', this.onAbort);
  }
}
