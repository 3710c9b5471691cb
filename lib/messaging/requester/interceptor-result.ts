import { quote } from '../../frames/quote.js';
import type { Sink } from '../../protocol/iterable-reader.js';
import { type Limits, logUnexpected } from '../../protocol/settings.js';
import type { InboundRecord, Reader, Reading } from '../flow/inbound.js';
import { type ItemOrigin, ItemReceiver } from '../flow/item-receiver.js';
import type { Source } from '../flow/source.js';
import { type SourceOwner, SourceReader } from '../flow/source-reader.js';
import { cancellation } from '../telemetry.js';
import { CallDeadline } from './call-deadline.js';
import type { Caller } from './caller.js';
import type { InterceptedCall } from './interceptor.js';
import type { OnwardCalls } from './onward-calls.js';

/** Hands what an interceptor has made of the replies to the caller, at the caller's pace. */
export class InterceptorResult implements Sink<unknown>, ItemOrigin, SourceOwner {
  readonly isLossy = false;
  readonly startsUnread = false;
  private receiver!: ItemReceiver;
  private reader!: SourceReader;
  private deadline: CallDeadline | undefined;
  private credit = 1;
  private isEnded = false;
  /** The reply that went into the interceptor last, and each that is an object. */
  private last: InboundRecord<unknown> | undefined;
  private records: WeakMap<object, InboundRecord<unknown>> | undefined;

  constructor(
    private readonly caller: Caller,
    private readonly call: InterceptedCall,
    private readonly reading: Reading,
    private readonly calls: OnwardCalls,
  ) {}

  get ready(): boolean {
    return this.credit > 0;
  }

  get routeName(): string {
    return this.call.route;
  }

  get limits(): Required<Limits> {
    return this.caller.config.settings.limits;
  }

  /** Gives the record's data. */
  note(record: InboundRecord<unknown>): unknown {
    const { data } = (this.last = record);
    if (typeof data === 'object' && data !== null) (this.records ??= new WeakMap()).set(data, record);
    return data;
  }

  read(source: Source<unknown>): Reader<unknown> {
    const { budget, scopes } = this.caller.config.settings;
    this.reader = new SourceReader(source, this, this, scopes.capture());
    this.receiver = new ItemReceiver(this, 1, budget);
    this.receiver.reading = this.reading;
    return this.receiver;
  }

  onRead(): void {
    const { call, caller } = this;
    const waitMs = caller.waitMsFor(call.interaction);
    if (CallDeadline.isNeeded(call, waitMs)) {
      this.deadline = new CallDeadline(call.route, (error) =>
        this.calls.expire(error, () => {
          if (this.isEnded) return;
          this.cancel();
          this.receiver.abort(caller.config.toUserError(error));
        }),
      );
      this.deadline.start(call, waitMs);
    }
    this.reader.resume();
  }

  next(item: unknown): void {
    const record = this.records?.get(item as object) ?? this.last;
    this.credit--;
    this.deadline?.onReply();
    this.receiver.push(item, record && { values: record.metadata, cursor: record.cursor }, 0);
  }

  complete(): void {
    this.finish();
    this.receiver.end();
  }

  error(error: unknown): void {
    this.finish();
    if (this.calls.ending) this.receiver.abort(error);
    else this.receiver.end({ error });
  }

  request(n: number): void {
    this.credit += n;
    this.reader.resume();
  }

  cancel(): void {
    this.finish();
    // A generator that waits for a reply can't be stopped, so its call is.
    if (this.reader.stop()?.isBlocked) this.calls.abort(cancellation('The call was cancelled.'));
  }

  hold(): void {
    // What an interceptor has made is the application's own.
  }

  release(): void {
    // As above.
  }

  onReaderError(error: unknown): void {
    this.onLateError(error);
  }

  onLateError(error: unknown): void {
    // A generator throws the error with which its calls were ended.
    if (this.calls.ending && this.caller.config.fromUserError(error)) return;
    logUnexpected(this.caller.logger, `The call to ${quote(this.call.route)} failed after its end`, error);
  }

  private finish(): void {
    this.isEnded = true;
    this.deadline?.stop();
  }
}
