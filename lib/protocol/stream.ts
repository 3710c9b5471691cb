import { FrameType, MAX_UINT31, type Payload, type PayloadFrameType, type PayloadInit } from '../frames/frame.js';
import type { Connection } from './connection.js';
import { ErrorCode, errorToFrame, type RSocketError, streamErrorCode } from './errors.js';
import type { Writer } from './output.js';
import { ignore } from './promises.js';
import { ReceivingHalf } from './receiving-half.js';
import { NO_SCOPE, type Scope } from './scope.js';
import { SendingHalf } from './sending-half.js';

export type Interaction = 'fire-and-forget' | 'request-response' | 'request-stream' | 'request-channel';

/** Hears what happens on a stream. What this side does itself is not reported back. */
export interface StreamListener {
  onNext(payload: Payload): void;
  /** The peer has no more items. A fire-and-forget completes once the link has taken it. */
  onComplete(metadata: Uint8Array | undefined): void;
  /** Both directions are over. */
  onError(error: RSocketError): void;
  /** The peer asks for `n` more items. */
  onRequest(n: number): void;
  /** An item would go out at once. */
  onReady(): void;
  /** The peer wants no more items. If it is the requester, both directions are over. */
  onCancel(): void;
}

const DEAF: StreamListener = {
  onNext: ignore,
  onComplete: ignore,
  onError: ignore,
  onRequest: ignore,
  onReady: ignore,
  onCancel: ignore,
};

class ScopedListener implements StreamListener {
  constructor(
    private readonly listener: StreamListener,
    private readonly scope: Scope,
  ) {}

  onNext(payload: Payload): void {
    this.scope.run(() => this.listener.onNext(payload));
  }

  onComplete(metadata: Uint8Array | undefined): void {
    this.scope.run(() => this.listener.onComplete(metadata));
  }

  onError(error: RSocketError): void {
    this.scope.run(() => this.listener.onError(error));
  }

  onRequest(n: number): void {
    this.scope.run(() => this.listener.onRequest(n));
  }

  onReady(): void {
    this.scope.run(() => this.listener.onReady());
  }

  onCancel(): void {
    this.scope.run(() => this.listener.onCancel());
  }
}

function requestType(interaction: Interaction): PayloadFrameType {
  if (interaction === 'request-stream') return FrameType.REQUEST_STREAM;
  if (interaction === 'request-response') return FrameType.REQUEST_RESPONSE;
  return interaction === 'fire-and-forget' ? FrameType.REQUEST_FNF : FrameType.REQUEST_CHANNEL;
}

/** One interaction, in either role. The interactions differ only in which halves start open. */
export class Stream implements Writer {
  /** Zero until the request is sent. */
  id = 0;
  isClosed = false;
  readonly sending: SendingHalf;
  readonly receiving: ReceivingHalf;
  listener: StreamListener = DEAF;
  private request: PayloadInit | undefined;

  constructor(
    readonly connection: Connection,
    readonly interaction: Interaction,
    readonly isRequester: boolean,
  ) {
    const hasReplies = interaction !== 'fire-and-forget';
    const hasUploads = interaction === 'request-channel';
    this.sending = new SendingHalf(this, isRequester ? hasUploads : hasReplies);
    this.receiving = new ReceivingHalf(this, isRequester ? hasReplies : hasUploads);
  }

  /** Frames arrive in their socket's async context, so the listener is called in that of its own call. */
  listen(listener: StreamListener, scope: Scope): void {
    this.listener = scope === NO_SCOPE ? listener : new ScopedListener(listener, scope);
  }

  /** Sends the request, now or when a lease allows. A failure reaches the listener, perhaps before this returns. */
  open(request: PayloadInit, initialCredit: number): void {
    const refusal = this.connection.checkRequest();
    if (refusal) return this.fail(refusal);
    this.request = request;
    this.receiving.request(initialCredit);
    const lease = this.connection.leaseHolder;
    if (!lease || (lease.waiting.size === 0 && lease.take())) this.sendRequest();
    else lease.waiting.add(this);
  }

  sendRequest(): void {
    const { output, streams } = this.connection;
    const request = this.request!;
    this.request = undefined;
    this.id = streams.allocateId();
    output.writePayload(
      requestType(this.interaction),
      0,
      this.id,
      Math.min(this.receiving.demand, MAX_UINT31),
      request,
    );
    if (this.interaction !== 'fire-and-forget') {
      streams.add(this);
      if (this.sending.isOpen) this.sending.onWritable();
      return;
    }
    this.connection.keepAlive.delivery.onSent();
    if (output.writable) {
      this.isClosed = true;
      this.listener.onComplete(undefined);
    } else {
      streams.add(this);
      output.wait(this);
    }
  }

  /** Only a fire-and-forget waits as a whole. */
  onWritable(): void {
    this.close();
    this.listener.onComplete(undefined);
  }

  /** A requester gives up the whole stream. A responder gives up a channel's input, and may go on replying. */
  cancel(): void {
    if (this.isClosed || (!this.isRequester && !this.receiving.isOpen)) return;
    if (this.id !== 0 && this.interaction !== 'fire-and-forget') {
      this.connection.output.writeFrame({ type: FrameType.CANCEL, flags: 0, streamId: this.id });
    }
    this.receiving.isOpen = false;
    if (this.isRequester) this.close();
    else this.closeIfDone();
    this.connection.incoming.forget(this.id);
  }

  /** Ends both directions at once and tells the peer why, where the protocol has a way to. */
  sendError(error: RSocketError): void {
    if (this.isClosed) return;
    if (this.isRequester && (this.id === 0 || !this.sending.isOpen)) return this.cancel();
    if (this.interaction !== 'fire-and-forget') {
      const code = this.isRequester && error.errorCode <= ErrorCode.INVALID ? ErrorCode.APPLICATION_ERROR : undefined;
      this.connection.output.writeFrame(errorToFrame(this.id, error, code ?? streamErrorCode(error)));
    }
    this.close();
  }

  /** Ends the stream for a reason that neither the peer nor the listener knows yet. */
  abort(error: RSocketError): void {
    if (this.isClosed) return;
    this.sendError(error);
    this.listener.onError(error);
  }

  /** Ends the stream for a reason that the peer knows, or can't be told. */
  fail(error: RSocketError): void {
    if (this.isClosed) return;
    this.close();
    this.listener.onError(error);
  }

  onRequestN(n: number): void {
    if (!this.sending.isOpen || n === 0) return;
    this.sending.addCredit(n);
    this.listener.onRequest(n);
    this.sending.onWritable();
  }

  onCancel(): void {
    if (!this.isRequester) {
      this.close();
    } else if (this.sending.isOpen) {
      this.sending.abandon();
    } else {
      return;
    }
    this.listener.onCancel();
  }

  closeIfDone(): void {
    if (!this.sending.isOpen && !this.receiving.isOpen) this.close();
  }

  private close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.sending.close();
    this.receiving.isOpen = false;
    this.receiving.release();
    this.connection.onStreamClosed(this);
  }
}
