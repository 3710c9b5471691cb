import { MAX_UINT31, type Payload } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import { ErrorCode, failure, messageOf, type RSocketError } from '../../protocol/errors.js';
import type { EventTicket } from '../../protocol/link/event-ticket.js';
import { NO_SCOPE, type Scope } from '../../protocol/scope.js';
import { refuseItem, roomToDecode } from '../../protocol/memory/call-memory.js';
import { costOf } from '../../protocol/memory/send-buffer.js';
import { logUnexpected } from '../../protocol/settings.js';
import type { Interaction, StreamListener } from '../../protocol/stream/listener.js';
import type { Request, Stream } from '../../protocol/stream/stream.js';
import type { Address } from '../../transport/address.js';
import { isTooLarge } from '../codecs/codec.js';
import { footprintOf, measure } from '../codecs/footprint.js';
import { type ItemOrigin, ItemReceiver } from '../flow/item-receiver.js';
import type { CallOptions } from '../record.js';
import { type CallObserver, cancellation, observedScope } from '../telemetry.js';
import type { Envelope } from '../wire/envelope.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import { setTimeLeft } from '../wire/metadata-writer.js';
import type { Wire } from '../wire/wire.js';
import { CallDeadline } from './call-deadline.js';
import { findFault, warnOfVariables } from './call-options.js';
import type { Caller } from './caller.js';
import type { Carrier, Gateway, Sendable } from './gateway.js';
import type { OnwardCalls } from './onward-calls.js';
import type { Receipt } from './receipt.js';
import { encodeRequest } from './request-payload.js';

/** `'send'` is Nest's: every value from our own servers, and one from any other. */
export type CallKind = Interaction | 'send';

const MAX_WEIGHED_OBJECTS = 10_000;

type CallState =
  /** For its reader, then for a connection. A channel to another library also waits for its first item. */
  | 'waiting'
  /** It has a stream. REJECTED takes it back to `'waiting'`, to go elsewhere. */
  | 'sent'
  /** The responder has shown that it took the call. */
  | 'accepted'
  | 'ended';

/** One call, from the moment that somebody reads it until it has ended, exactly once. */
export class OutgoingCall implements StreamListener, ItemOrigin, Sendable {
  readonly replies: ItemReceiver;
  interaction: Interaction;
  /** Of an event. */
  receipt: Receipt | undefined;
  /** Set where the call has spent time in the client before it was read, by `performance.now()`. */
  startedAt: number | undefined;
  /** Set if an interceptor or a resubscription has made the call. */
  group: OnwardCalls | undefined;
  protected state: CallState = 'waiting';
  protected stream: Stream | undefined;
  protected carrier: Carrier | undefined;
  /** The reader's async context. Frames, timers and connections all come in others. */
  protected scope: Scope = NO_SCOPE;
  private rejectedBy: Carrier[] | undefined;
  private gateway: Gateway | undefined;
  private deadline: CallDeadline | undefined;
  private observer: CallObserver | undefined;
  private isDispatching = false;

  constructor(
    protected readonly caller: Caller,
    private readonly kind: CallKind,
    readonly pattern: string,
    private data: unknown,
    readonly options: CallOptions | undefined,
  ) {
    this.interaction = kind === 'send' ? 'request-response' : kind;
    const prefetch = options?.prefetch ?? (kind === 'request-response' ? Infinity : undefined);
    this.replies = new ItemReceiver(
      this,
      prefetch !== undefined && prefetch >= MAX_UINT31 ? Infinity : prefetch,
      caller.config.settings.budget,
    );
  }

  get side(): 'requester' {
    return 'requester';
  }

  get hasParams(): boolean {
    return this.options?.params !== undefined;
  }

  get metadata(): MetadataValues | undefined {
    return this.options?.metadata;
  }

  get server(): Address | undefined {
    return this.caller.server ?? (this.carrier ?? this.rejectedBy?.at(-1))?.server;
  }

  protected get isOver(): boolean {
    return this.state === 'ended';
  }

  onRead(): void {
    const { caller, options, replies } = this;
    const { telemetry, settings } = caller.config;
    if (replies.isEager) replies.window.makeEager(this.kind === 'send');
    this.observer = telemetry?.onCall(this);
    this.scope = observedScope(settings.scopes.capture(), this.observer);
    this.group?.add(this);
    if (!this.isOver && (options || caller.timeoutMs)) this.watch(options);
    if (this.isOver) return;
    if (this.pattern && typeof this.pattern !== 'string')
      return this.fail(failure(ErrorCode.INVALID, `The route must be a string, such as '{"cmd":"sum"}'.`));
    if (!this.hasParams) warnOfVariables(this.pattern, settings.logger);
    this.isDispatching = true;
    (this.gateway = caller.gateway()).dispatch(this);
    this.isDispatching = false;
  }

  attach(carrier: Carrier): void {
    this.carrier = carrier;
    if (this.isDispatching) this.onAttached(carrier);
    else this.scope.run(() => this.onAttached(carrier));
  }

  fail(error: RSocketError): void {
    if (this.isOver) return;
    this.scope.run(() => {
      this.finish(error);
      this.replies.end({ error: this.caller.config.toUserError(error) });
    });
  }

  weigh(): number {
    return measure(this.data, MAX_WEIGHED_OBJECTS);
  }

  /** Bytes are sent as they are, so they are not held twice. */
  weighData(encodedBytes: number): number {
    return ArrayBuffer.isView(this.data) ? 0 : footprintOf(this.data, encodedBytes, this.caller.config.settings.budget);
  }

  /** An event that nobody watches leaves nothing but its bytes behind while it waits. */
  adoptTicket(ticket: EventTicket): boolean {
    return !this.observer && !this.deadline && this.receipt?.follow(ticket) === true;
  }

  onEvicted(error: RSocketError): void {
    this.abort(error);
  }

  request(n: number): void {
    this.stream!.receiving.request(n);
  }

  cancel(): void {
    if (!this.isOver) this.finish(this.observer && cancellation('The call was cancelled.'));
  }

  hold(bytes: number, footprint: number): void {
    this.stream!.receiving.hold(bytes, footprint);
  }

  release(bytes: number, footprint: number): void {
    this.stream!.receiving.release(bytes, footprint);
  }

  onReaderError(error: unknown): void {
    logUnexpected(this.caller.logger, `The subscriber of ${quote(this.pattern)} failed`, error);
  }

  onNext(payload: Payload): void {
    if (this.isOver) return;
    if (this.state === 'sent') this.onAccepted();
    const { memory } = this.carrier!.connection.streams;
    // An item that its reader takes at once is never held.
    const roomBytes = this.replies.isEager ? undefined : roomToDecode(memory, payload.data.length);
    let envelope: Envelope | undefined;
    let value: unknown;
    try {
      envelope = payload.metadata && this.read(payload.metadata);
      if (this.isItem?.(payload, envelope) === false) return;
      value = this.carrier!.wire.decode(payload.data, envelope?.mimeType, this.options, this.pattern, roomBytes);
    } catch (cause) {
      if (roomBytes && isTooLarge(cause)) return this.fail(refuseItem(memory));
      return this.failLocally('A reply from', "can't be read", cause);
    }
    // Telemetry counts the call as a success now, so a reader that unsubscribes at this last item is no cancellation.
    if (this.stream!.isClosed) this.stopObserving(undefined);
    this.replies.push(value, envelope, costOf(payload));
  }

  onComplete(metadata: Uint8Array | undefined): void {
    if (metadata?.length && this.replies.reading === 'records')
      this.onNext({ data: metadata.subarray(0, 0), metadata });
    if (this.stream!.isClosed && !this.isOver) this.finish(undefined);
    this.replies.end();
  }

  onError(error: RSocketError): void {
    const carrier = this.carrier!;
    if (error.errorCode !== ErrorCode.REJECTED) return this.fail(error);
    // REJECTED for a whole connection can't promise that the calls on it have not run.
    if (error === carrier.connection.cause) return this.fail(error.withCode(ErrorCode.CONNECTION_ERROR));
    // Spring for GraphQL rejects a subscription whose resolver has failed, with a JSON array of errors.
    if (this.state !== 'sent' || (!carrier.wire.isNative && /^\s*\[\s*\{/.test(error.message))) return this.fail(error);
    this.state = 'waiting';
    this.stream = this.carrier = undefined;
    (this.rejectedBy ??= []).push(carrier);
    if (!this.gateway!.retry(this, this.rejectedBy)) this.fail(error);
  }

  onRequest(): void {
    if (this.state === 'sent') this.onAccepted();
  }

  onReady(): void {
    // Only a channel sends items.
  }

  onCancel(): void {
    // Only a channel can be told to stop sending.
  }

  /** False for a reply that is not for the reader. */
  protected isItem?(payload: Payload, envelope: Envelope | undefined): boolean;

  protected onAttached({ wire }: Carrier): void {
    if (this.kind === 'send') this.interaction = wire.isNative ? 'request-stream' : 'request-response';
    this.open(this.data, undefined);
  }

  protected open(data: unknown, item: CallOptions | undefined): void {
    const { wire, connection } = this.carrier!;
    let request: Request;
    try {
      request = this.encode(wire, data, item);
    } catch (cause) {
      return this.failLocally('The call to', 'was not sent', cause);
    }
    this.state = 'sent';
    const { interaction, replies } = this;
    const stream = (this.stream = connection.streams.newStream(interaction));
    const hasItems = interaction === 'request-stream' || interaction === 'request-channel';
    request.route = this.pattern;
    stream.listen(this, this.scope);
    stream.open(request, hasItems ? replies.window.open(replies.isEager ? undefined : stream.receiving) : 1);
  }

  protected onAccepted(): void {
    this.state = 'accepted';
    this.data = undefined;
    this.deadline?.onReply();
  }

  protected failLocally(subject: string, problem: string, cause: unknown): void {
    this.fail(failure(ErrorCode.INVALID, `${subject} ${quote(this.pattern)} ${problem}. ${messageOf(cause)}`, cause));
  }

  /** Ends the call without the items that wait for its reader. */
  abort(error: RSocketError): void {
    if (!this.isOver) this.finish(error);
    this.replies.abort(this.caller.config.toUserError(error));
  }

  /** Lets go of everything. An open stream is cancelled, unless it is left to send what it has buffered. */
  protected finish(error: RSocketError | undefined, leaveStream = false): void {
    this.state = 'ended';
    this.deadline?.stop();
    if (!this.stream) this.gateway?.withdraw(this);
    else if (!leaveStream) this.stream.cancel();
    this.stopObserving(error);
    this.group?.delete(this, error !== undefined);
  }

  /** The wait for a first reply is a deadline only where there is no other reply. Nothing awaits an event. */
  private get timeLeftMs(): number | undefined {
    const { deadline, kind } = this;
    const end = (kind === 'request-response' ? deadline?.repliesBy : deadline?.endsAt) ?? Infinity;
    return end === Infinity || kind === 'fire-and-forget' ? undefined : end - performance.now();
  }

  private stopObserving(error: RSocketError | undefined): void {
    const { observer } = this;
    this.observer = undefined;
    observer?.end(error);
  }

  private encode(wire: Wire, data: unknown, item: CallOptions | undefined): Request {
    const { options, pattern } = this;
    const added = wire.isComposite ? this.observer?.metadata : undefined;
    const timeLeftMs = wire.takesDeadlines ? this.timeLeftMs : undefined;
    if (!options && !added && !item && timeLeftMs === undefined) return wire.encodeRouted(pattern, data);
    const request: Request = encodeRequest(wire, pattern, data, options ?? {}, { item, added, timeLeftMs });
    if (timeLeftMs !== undefined) request.onSending = () => setTimeLeft(request.metadata!, this.timeLeftMs!);
    return request;
  }

  private read(metadata: Uint8Array): Envelope | undefined {
    const { wire } = this.carrier!;
    try {
      return wire.read(metadata);
    } catch (error) {
      // Some responders put bytes of their own there, whatever SETUP said. That matters only to who asks for it.
      if (wire.isNative || this.replies.reading === 'records') throw error;
      return undefined;
    }
  }

  private watch(options: CallOptions | undefined): void {
    const fault = options && findFault(options, this.isItem !== undefined);
    if (fault) return this.failLocally('The call to', 'was not sent', fault);
    const waitMs = this.caller.waitMsFor(this.interaction);
    if (!CallDeadline.isNeeded(options, waitMs)) return;
    this.deadline = new CallDeadline(this.pattern, (error) => this.scope.run(() => this.abort(error)));
    this.deadline.start(options, waitMs, this.startedAt);
  }
}
