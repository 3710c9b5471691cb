import type { Payload } from '../../frames/frame.js';
import { ErrorCode, failure, type RSocketError } from '../../protocol/errors.js';
import { costOf } from '../../protocol/send-buffer.js';
import type { Stream } from '../../protocol/stream.js';
import { Inbound, type Reading } from '../inbound.js';
import { Inlet, type Upstream } from '../inlet.js';
import type { Session } from '../session.js';
import type { Envelope } from '../wire/envelope.js';
import { NO_VALUES } from '../wire/metadata-names.js';
import type { Expectation } from '../wire/wire.js';
import type { HandlerOptions } from './route.js';

/** The items that a channel's requester sends. They are kept from the start, so none is lost while a guard runs. */
export class ChannelInput implements Upstream {
  readonly items: Inbound<unknown> = new Inbound((reading) => this.open(reading));
  private readonly inlet: Inlet;
  private isOpened = false;
  private isUnwanted = false;
  private isAnswered = false;
  /** Credit that is kept back while replies pile up. */
  private owed = 0;

  constructor(
    private readonly session: Session,
    private readonly stream: Stream,
    private readonly settings: HandlerOptions,
    private readonly expected: Expectation,
    private readonly opening: Envelope,
  ) {
    this.inlet = new Inlet(this, settings.prefetch);
  }

  /** The request's own data is the first item, unless there is none. Throws if it can't be read. */
  onOpening(request: Payload): void {
    if (request.data.length > 0) this.push(request, this.opening, false);
  }

  /** Throws if the item can't be read. */
  onNext(payload: Payload): void {
    if (!this.isUnwanted) this.push(payload, payload.metadata && this.session.wire.read(payload.metadata), true);
  }

  grantFirstCredit(): void {
    this.stream.receiving.request(this.inlet.window);
  }

  end(error?: RSocketError): void {
    this.inlet.end(error && { error: this.session.endpoint.toUserError(error) });
  }

  onRead(): void {
    // The first credit went out when the handler was called.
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
    if (!this.isOpened) {
      this.isUnwanted = true;
      const error = failure(ErrorCode.CANCELED, "The channel's input was dropped: its handler had finished.");
      this.inlet.abort(this.session.endpoint.toUserError(error));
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

  hold(bytes: number): void {
    this.stream.receiving.hold(bytes);
  }

  release(bytes: number): void {
    this.stream.receiving.release(bytes);
  }

  private open(reading: Reading): Inlet {
    if (this.isOpened) throw new Error("A channel's input can be read only once. Share it with RxJS's share().");
    this.isOpened = true;
    this.inlet.reading = reading;
    return this.inlet;
  }

  private push(payload: Payload, envelope: Envelope | undefined, credited: boolean): void {
    const value = this.session.wire.decode(payload.data, envelope?.mimeType ?? this.opening.mimeType, this.expected);
    this.inlet.push(value, envelope?.values ?? NO_VALUES, costOf(payload), credited);
  }
}
