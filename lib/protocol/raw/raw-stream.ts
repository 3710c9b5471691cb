import { isBytes } from '../../frames/bytes.js';
import type { Payload, PayloadInit } from '../../frames/frame.js';
import { ErrorCode, failure, MASKED_MESSAGE, RSocketError } from '../errors.js';
import { type AnyIterable, IterableReader } from '../iterable-reader.js';
import type { Scope } from '../scope.js';
import { logUnexpected } from '../settings.js';
import type { StreamListener } from '../stream/listener.js';
import type { Stream } from '../stream/stream.js';

/** Hears what the peer does on a stream. If a method throws, that stream fails. */
export interface StreamObserver {
  onNext?(payload: Payload): void;
  /** The peer has no more items. */
  onComplete?(): void;
  /** Both directions are over. */
  onError?(error: RSocketError): void;
  /** The peer asks for `n` more items. A request's first credit is not reported: read `credit`. */
  onRequest?(n: number): void;
  /** `ready` has become true. */
  onReady?(): void;
  /** The peer wants no more items. If it is the requester, both directions are over. */
  onCancel?(): void;
}

/** One stream or channel, in either role. Calls on a direction that has ended do nothing. */
export interface RSocketStream {
  /** How many items the peer has asked for and not been sent. Infinity after it has asked for 2^31-1. */
  readonly credit: number;
  /** Whether there is credit, and room on the link. When it is false, `onReady` follows. */
  readonly ready: boolean;
  /** Asks for `n` more items. Infinity asks for all. */
  request(n: number): void;
  /** Sends an item. Unless the stream is `ready`, it is buffered, within `limits.maxBufferedBytes`. */
  next(payload: PayloadInit): void;
  /** Sends the items of an iterable, pulling only while the stream is `ready`, and then completes. */
  send(items: Iterable<PayloadInit> | AsyncIterable<PayloadInit>): void;
  complete(): void;
  /** Ends both directions, after buffered items. Any error but an `RSocketError` is logged and masked. */
  error(error: unknown): void;
  /** A requester gives up the whole stream. A responder gives up a channel's input. */
  cancel(): void;
}

export function checkCredit(n: number): number {
  if (n >= 1 && Math.floor(n) === n) return n;
  throw new RangeError(`The number of items to request must be a whole number from 1, not ${n}.`);
}

/** Anything else would go out as an empty or a garbled payload. */
export function checkPayload(payload: PayloadInit): PayloadInit {
  if (typeof payload === 'object' && payload !== null && !ArrayBuffer.isView(payload)) {
    const { data = '', metadata } = payload;
    if ((typeof data === 'string' || isBytes(data)) && (metadata === undefined || isBytes(metadata))) return payload;
  }
  throw new TypeError('A payload is { data, metadata }: data a string or a Uint8Array, metadata a Uint8Array.');
}

/** A frame without its header fields. */
export function toPayload({ data, metadata }: Payload): Payload {
  return { data, metadata };
}

const UNOBSERVED: StreamObserver = {};

/** A stream as `/core` hands it out. */
export class RawStream implements RSocketStream, StreamListener {
  observer: StreamObserver = UNOBSERVED;
  private reader: IterableReader<PayloadInit> | undefined;

  constructor(
    private readonly stream: Stream,
    scope: Scope,
  ) {
    stream.listen(this, scope);
  }

  get credit(): number {
    return this.stream.sending.credit;
  }

  get ready(): boolean {
    return this.stream.sending.ready;
  }

  request(n: number): void {
    this.stream.receiving.request(checkCredit(n));
  }

  next(payload: PayloadInit): void {
    this.stream.sending.next(checkPayload(payload));
  }

  send(items: AnyIterable<PayloadInit>): void {
    if (this.reader) throw new Error('This stream is already sending an iterable.');
    this.reader = new IterableReader(items, this, (error) => this.log(error));
    if (this.stream.sending.isOpen) this.reader.resume();
    else this.stopReader();
  }

  complete(): void {
    this.stream.sending.complete();
    this.stopReader();
  }

  error(error: unknown): void {
    const sent = this.toSent(error);
    const { stream } = this;
    // A requester whose own items fail has no other way to learn that its call is over.
    const tellsObserver = stream.isRequester && !stream.isClosed && this.reader !== undefined;
    stream.sending.error(sent);
    this.stopReader();
    if (tellsObserver) this.onError(error instanceof RSocketError ? error : sent);
  }

  cancel(): void {
    this.stream.cancel();
    if (this.stream.isClosed) this.stopReader();
  }

  onNext(payload: Payload): void {
    try {
      this.observer.onNext?.(toPayload(payload));
    } catch (error) {
      this.stream.abort(this.toSent(error));
    }
  }

  onComplete(): void {
    this.tell(() => this.observer.onComplete?.());
  }

  onError(error: RSocketError): void {
    const { observer } = this;
    this.observer = UNOBSERVED;
    this.stopReader();
    this.tell(() => observer.onError?.(error));
  }

  onRequest(n: number): void {
    this.tell(() => this.observer.onRequest?.(n));
  }

  onReady(): void {
    this.reader?.resume();
    this.tell(() => this.observer.onReady?.());
  }

  onCancel(): void {
    this.stopReader();
    this.tell(() => this.observer.onCancel?.());
  }

  private tell(call: () => void): void {
    try {
      call();
    } catch (error) {
      this.stream.abort(this.toSent(error));
    }
  }

  private toSent(error: unknown): RSocketError {
    if (error instanceof RSocketError && !error.isInternal) return error;
    // A call that was made for this one, and cancelled with it, has done nothing wrong.
    if (!(error instanceof RSocketError && this.stream.isClosed)) this.log(error);
    return failure(ErrorCode.APPLICATION_ERROR, MASKED_MESSAGE, error);
  }

  private stopReader(): void {
    this.reader?.stop();
  }

  private log(error: unknown): void {
    logUnexpected(this.stream.host.settings.logger, `A ${this.stream.interaction} failed`, error);
  }
}
