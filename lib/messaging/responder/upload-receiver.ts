import type { Payload } from '../../frames/frame.js';
import { quote } from '../../frames/quote.js';
import { ErrorCode, failure, type RSocketError } from '../../protocol/errors.js';
import { NO_SCOPE, type Scope } from '../../protocol/scope.js';
import { refuseItem, roomToDecode } from '../../protocol/memory/call-memory.js';
import { costOf } from '../../protocol/memory/send-buffer.js';
import { logUnexpected } from '../../protocol/settings.js';
import type { Stream } from '../../protocol/stream/stream.js';
import { isTooLarge } from '../codecs/codec.js';
import { Inbound, type Reading } from '../flow/inbound.js';
import { type ItemOrigin, ItemReceiver } from '../flow/item-receiver.js';
import type { HandlerOptions } from '../options/route-options.js';
import type { MessagingSession } from '../session.js';
import type { Envelope } from '../wire/envelope.js';
import type { Expectation } from '../wire/wire.js';

/** The items that a channel's requester sends. They are kept from the start, so none is lost while a guard runs. */
export class UploadReceiver implements ItemOrigin {
  readonly items: Inbound<unknown>;
  private readonly receiver: ItemReceiver;
  /** The async context of the code that reads the items, once there is any. */
  private readerScope: Scope | undefined;
  private isUnwanted = false;
  private isAnswered = false;
  /** Credit that is kept back while replies pile up. */
  private owed = 0;
  private firstCredit = 0;

  constructor(
    private readonly session: MessagingSession,
    private readonly stream: Stream,
    private readonly settings: HandlerOptions,
    private readonly expected: Expectation,
    private readonly opening: Envelope,
    private readonly pattern: string,
  ) {
    this.receiver = new ItemReceiver(this, settings.prefetch, session.config.settings.budget);
    this.items = new Inbound((reading) => this.open(reading), session.config.settings.logger);
  }

  /** The request's own data is the first item, unless there is none. Throws if it can't be read. */
  onOpening(request: Payload, roomBytes: number | undefined): void {
    this.firstCredit = this.receiver.window.open(this.stream.receiving);
    if (request.data.length === 0) return;
    this.receiver.window.onUncredited();
    this.push(request, this.opening, roomBytes);
  }

  /** Throws if the item can't be read. */
  onNext(payload: Payload): void {
    if (this.isUnwanted) return;
    const { wire, connection } = this.session;
    const roomBytes = roomToDecode(connection.streams.memory, payload.data.length);
    try {
      this.push(payload, payload.metadata && wire.read(payload.metadata), roomBytes);
    } catch (error) {
      if (!roomBytes || !isTooLarge(error)) throw error;
      this.stream.abort(refuseItem(connection.streams.memory));
    }
  }

  grantFirstCredit(): void {
    this.stream.receiving.request(this.firstCredit);
  }

  end(error?: RSocketError): void {
    (this.readerScope ?? NO_SCOPE).run(() =>
      this.receiver.end(error && { error: this.session.config.toUserError(error) }),
    );
  }

  /** Ends the input without the items that wait. */
  abort(error: RSocketError): void {
    (this.readerScope ?? NO_SCOPE).run(() => this.receiver.abort(this.session.config.toUserError(error)));
  }

  onRead(): void {
    // The first credit went out when the handler was called.
    if (this.receiver.isEager) this.receiver.window.makeEager(false);
  }

  /** A handler that answers each item as it is pushed would otherwise take items faster than its replies can leave. */
  request(n: number): void {
    this.owed += n;
    const isLossless = (this.settings.overflow ?? 'error') === 'error';
    if (this.isAnswered || !isLossless || !this.stream.sending.hasBacklog) this.grantOwed();
  }

  grantOwed(): void {
    if (this.owed > 0) this.stream.receiving.request(this.owed);
    this.owed = 0;
  }

  /** The handler has sent its last reply. Input that it has not begun to read by now is given up. */
  onAnswered(): void {
    this.isAnswered = true;
    if (!this.readerScope) {
      this.isUnwanted = true;
      const error = failure(ErrorCode.CANCELED, "The channel's input was dropped: its handler had finished.");
      this.receiver.abort(this.session.config.toUserError(error));
    }
    if (this.isUnwanted) this.cancel();
    else this.grantOwed();
  }

  /** Go and Rust requesters take a CANCEL for the end of the replies too, so others hear it only after those. */
  cancel(): void {
    this.isUnwanted = true;
    if (this.session.wire.isNative) this.stream.cancel();
    else if (this.isAnswered) this.stream.sending.whenClosed(() => this.stream.cancel());
  }

  hold(bytes: number, footprint: number): void {
    this.stream.receiving.hold(bytes, footprint);
  }

  release(bytes: number, footprint: number): void {
    this.stream.receiving.release(bytes, footprint);
  }

  onReaderError(error: unknown): void {
    logUnexpected(
      this.session.config.settings.logger,
      `The subscriber of ${quote(this.opening.route ?? '')} failed`,
      error,
    );
  }

  private open(reading: Reading): ItemReceiver {
    if (this.readerScope) throw new Error("A channel's input can be read only once. Share it with RxJS's share().");
    this.readerScope = this.session.config.settings.scopes.capture();
    this.receiver.reading = reading;
    return this.receiver;
  }

  private push(payload: Payload, envelope: Envelope | undefined, roomBytes: number | undefined): void {
    const value = this.session.wire.decode(
      payload.data,
      envelope?.mimeType ?? this.opening.mimeType,
      this.expected,
      this.pattern,
      roomBytes,
    );
    const push = (): void => this.receiver.push(value, envelope, costOf(payload));
    (this.readerScope ?? NO_SCOPE).run(push);
  }
}
