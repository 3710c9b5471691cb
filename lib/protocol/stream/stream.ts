import {
  FrameType,
  MAX_UINT31,
  type PayloadFrame,
  type PayloadFrameType,
  type PayloadInit,
} from '../../frames/frame.js';
import { ErrorCode, errorToFrame, type RSocketError, streamErrorCode } from '../errors.js';
import type { EventTicket } from '../link/event-ticket.js';
import { costOf } from '../memory/send-buffer.js';
import { ignore } from '../promises.js';
import { NO_SCOPE, type Scope } from '../scope.js';
import type { WaitingRequest } from '../window/waiting-requests.js';
import type { Interaction, StreamListener } from './listener.js';
import { ReceivingHalf, type ReceivingHost } from './receiving-half.js';
import { SendingHalf, type SendingHost } from './sending-half.js';

/** What a stream needs of its connection. */
export interface StreamHost extends SendingHost, Omit<ReceivingHost, 'output'> {
  /** Sends the stream's request, now or later. Else says why it can't be. */
  submit(stream: Stream): RSocketError | undefined;
  /** Gives it an id, and routes its frames to it unless it is an event. */
  register(stream: Stream): void;
  onStreamClosed(stream: Stream): void;
  readonly fragments: { drop(streamId: number): void } | undefined;
}

/** A request, and the route that it keeps its order on. */
export interface Request extends PayloadInit {
  data?: PayloadInit['data'];
  metadata?: PayloadInit['metadata'];
  route?: string | undefined;
  /** Is called just before the request is written, which may be long after it was encoded. */
  onSending?: (() => void) | undefined;
}

const DEAF: StreamListener = {
  onNext: ignore,
  onComplete: ignore,
  onError: ignore,
  onRequest: ignore,
  onReady: ignore,
  onCancel: ignore,
};

function requestType(interaction: Interaction): PayloadFrameType {
  if (interaction === 'request-stream') return FrameType.REQUEST_STREAM;
  if (interaction === 'request-response') return FrameType.REQUEST_RESPONSE;
  return interaction === 'fire-and-forget' ? FrameType.REQUEST_FNF : FrameType.REQUEST_CHANNEL;
}

/** One interaction, in either role. The interactions differ only in which halves start open. */
export class Stream {
  /** Zero until the request is sent. */
  id = 0;
  /** How many events went before its request. Any answer proves that they have arrived. */
  eventsAhead = 0;
  /** Whether its requester would ask for it again, so that a drain need not wait for it. */
  isMovable = false;
  /** Its place among the requests that wait for the peer to have room. */
  declare place: WaitingRequest | undefined;
  readonly sending: SendingHalf;
  readonly receiving: ReceivingHalf;
  /** The request until it is sent, and an event's way to stop waiting for the link. */
  private state: 'open' | 'closed' | Request | (() => void) = 'open';
  private listener: StreamListener = DEAF;
  private scope: Scope = NO_SCOPE;

  constructor(
    readonly host: StreamHost,
    readonly interaction: Interaction,
    readonly isRequester: boolean,
  ) {
    const hasReplies = interaction !== 'fire-and-forget';
    const hasUploads = interaction === 'request-channel';
    this.sending = new SendingHalf(this, isRequester ? hasUploads : hasReplies);
    this.receiving = new ReceivingHalf(this, isRequester ? hasReplies : hasUploads);
    if (!isRequester && !hasReplies) this.state = 'closed';
  }

  get isClosed(): boolean {
    return this.state === 'closed';
  }

  get isEvent(): boolean {
    return this.interaction === 'fire-and-forget';
  }

  /** Only from `open` until it is sent. */
  get request(): Request {
    return this.state as Request;
  }

  /** Frames arrive in their socket's async context, so the listener is called in that of its own call. */
  listen(listener: StreamListener, scope: Scope): void {
    this.listener = listener;
    this.scope = scope;
  }

  /** For a stream that may stay idle for long, once its first callback has had the chance to enter a context. */
  compact(): void {
    if (this.interaction === 'request-stream' || this.interaction === 'request-channel')
      this.scope = this.scope.compact?.() ?? this.scope;
  }

  /** Sends the request, now or when the peer allows. A failure reaches the listener, perhaps before this returns. */
  open(request: Request, initialCredit: number): void {
    this.state = request;
    this.receiving.request(initialCredit);
    const refusal = this.host.submit(this);
    if (refusal) this.fail(refusal);
  }

  /** What it holds while it waits for a lease. */
  weigh(): number {
    return costOf(this.request);
  }

  /** What its listener keeps of the request's data while the request waits. */
  weighData(encodedBytes: number): number {
    return this.listener.weighData?.(encodedBytes) ?? 0;
  }

  /** For an event that has to wait. If its listener goes by the ticket from now on, the stream is over. */
  leaveToTicket(ticket: EventTicket): boolean {
    if (!this.listener.adoptTicket?.(ticket)) return false;
    this.state = 'closed';
    return true;
  }

  /** @param flags Says which credit of the peer's window the request takes. */
  sendRequest(flags = 0): void {
    const { host, interaction, request } = this;
    this.state = 'open';
    if (this.place) this.place = undefined;
    request.onSending?.();
    host.register(this);
    this.eventsAhead = host.output.eventsAhead;
    const credit = Math.min(this.receiving.demand, MAX_UINT31);
    host.output.writePayload(requestType(interaction), flags, this.id, credit, request, request.route);
    if (interaction === 'fire-and-forget') this.awaitLink();
    else if (this.sending.isOpen) this.sending.onWritable();
  }

  /** A requester gives up the whole stream. A responder gives up a channel's input, and may go on replying. */
  cancel(): void {
    if (this.isClosed || (!this.isRequester && !this.receiving.isOpen)) return;
    const { output } = this.host;
    if (this.id !== 0 && this.interaction !== 'fire-and-forget' && !(this.isRequester && output.drop(this.id))) {
      output.writeFrame({ type: FrameType.CANCEL, flags: 0, streamId: this.id });
    }
    this.receiving.isOpen = false;
    if (this.isRequester) this.close();
    else this.closeIfDone();
    this.host.fragments?.drop(this.id);
  }

  /** Ends both directions at once and tells the peer why, where the protocol has a way to. */
  sendError(error: RSocketError): void {
    if (this.isClosed) return;
    if (this.isRequester && (this.id === 0 || !this.sending.isOpen)) return this.cancel();
    if (this.interaction !== 'fire-and-forget') {
      const code = this.isRequester && error.errorCode <= ErrorCode.INVALID ? ErrorCode.APPLICATION_ERROR : undefined;
      this.host.output.writeFrame(errorToFrame(this.id, error, code ?? streamErrorCode(error)));
    }
    this.close();
  }

  /** Ends the stream for a reason that neither the peer nor the listener knows yet. */
  abort(error: RSocketError): void {
    if (this.isClosed) return;
    this.sendError(error);
    this.scope.run(() => this.listener.onError(error));
  }

  /** The same, and the items that wait for their reader are dropped. */
  evict(error: RSocketError): void {
    if (this.isClosed) return;
    this.sendError(error);
    this.scope.run(() => {
      this.listener.onEvicted?.(error);
      this.listener.onError(error);
    });
  }

  /** Ends the stream for a reason that the peer knows, or can't be told. */
  fail(error: RSocketError): void {
    if (this.isClosed) return;
    this.close();
    this.scope.run(() => this.listener.onError(error));
  }

  /** Has the end of an upload looked after as an event is, since no reply will show that it has arrived. */
  confirmUpload(): void {
    this.sending.whenClosed(() => this.host.output.countAsEvent(this.id));
  }

  onItem(frame: PayloadFrame | undefined, isLast: boolean, metadata: Uint8Array | undefined): void {
    this.scope.run(() => {
      if (frame) this.listener.onNext(frame);
      if (isLast) this.listener.onComplete(metadata);
    });
  }

  onReady(): void {
    this.scope.run(() => this.listener.onReady());
  }

  onRequestN(n: number): void {
    if (!this.sending.isOpen || n === 0) return;
    this.sending.addCredit(n);
    this.scope.run(() => this.listener.onRequest(n));
    this.sending.onWritable();
  }

  onCancel(): void {
    if (!this.isRequester) this.close();
    else if (this.sending.isOpen) this.sending.abandon();
    else return;
    this.scope.run(() => this.listener.onCancel());
  }

  closeIfDone(): void {
    if (!this.sending.isOpen && !this.receiving.isOpen) this.close();
  }

  private awaitLink(): void {
    const ticket = this.host.output.ticketForEvent(this.id);
    if (!ticket) this.onTaken();
    else if (!this.leaveToTicket(ticket))
      this.state = ticket.listen((error) => (error ? this.fail(error) : this.onTaken()));
  }

  private onTaken(): void {
    this.state = 'closed';
    this.onItem(undefined, true, undefined);
  }

  private close(): void {
    const { state } = this;
    if (state === 'closed') return;
    this.state = 'closed';
    if (typeof state === 'function') state();
    this.sending.close();
    this.receiving.close();
    this.host.onStreamClosed(this);
  }
}
