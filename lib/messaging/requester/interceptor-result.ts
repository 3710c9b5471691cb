import { quote } from '../../frames/quote.js';
import { ErrorCode, failure } from '../../protocol/errors.js';
import { isAsyncIterable, type Sink } from '../../protocol/iterable-reader.js';
import { type Limits, logUnexpected, nameLimit } from '../../protocol/settings.js';
import type { InboundRecord, Reader } from '../flow/inbound.js';
import { isSource } from '../flow/source.js';
import { type SourceOwner, SourceReader } from '../flow/source-reader.js';
import { cancellation } from '../telemetry.js';
import type { Hop } from './hop.js';
import type { InterceptedCall } from './interceptor.js';
import type { OnwardCalls } from './onward-calls.js';
import { type ReplyOutput, ReplyTracker } from './reply-tracker.js';
import { type ResultProducer, ResultReader } from './result-reader.js';

/** Reads whatever a client interceptor has returned, a value or any source of values, at the pace of the caller. */
export class InterceptorResult implements Sink<unknown>, SourceOwner, ResultProducer, ReplyOutput {
  readonly isLossy = false;
  readonly startsUnread = false;
  /** Absent if the caller reads only data. */
  readonly tracker: ReplyTracker | undefined;
  private state: 'new' | 'pending' | 'answered' | 'ended' = 'new';
  private source: SourceReader | undefined;
  private reader!: ResultReader;
  private isGenerator = false;

  constructor(
    private readonly call: InterceptedCall,
    private readonly hop: Hop,
    private readonly calls: OnwardCalls,
    /** Gives the error for a generator that has ended without a value, if that was a slip. */
    private readonly findSlip: () => Error | undefined,
  ) {
    this.tracker = hop.reading === 'data' ? undefined : new ReplyTracker(this, hop.follower !== undefined);
  }

  get ready(): boolean {
    return this.reader.keepsUp;
  }

  get routeName(): string {
    return this.call.route;
  }

  get limits(): Required<Limits> {
    return this.hop.caller.config.settings.limits;
  }

  /** The interceptor is at work from now on, so the call's timeout and signal apply, and `close()` waits. */
  begin(): void {
    if (this.state !== 'new') return;
    const { caller, startedAt } = this.hop;
    this.state = 'pending';
    caller.addPending(this.calls);
    this.calls.watch(this.call, caller.waitMsFor(this.call.interaction), startedAt);
  }

  read(outcome: unknown): Reader<unknown> {
    const source = isSource(outcome) ? outcome : outcome === undefined ? [] : [outcome];
    this.source = new SourceReader(source, this, this, this.hop.caller.config.settings.scopes.capture());
    this.isGenerator = isAsyncIterable(outcome) && 'throw' in outcome;
    this.tracker?.open(this.isGenerator);
    return (this.reader = new ResultReader(this, this.limits.maxBufferedBytes));
  }

  /** The run is over. */
  finish(hasFailed: boolean): void {
    this.state = 'ended';
    this.tracker?.close(false);
    this.calls.stopWatching(hasFailed);
    this.hop.caller.deletePending(this.calls);
  }

  abort(error: unknown): void {
    this.reader.end({ error }, true);
    this.stop(true);
  }

  next(value: unknown): void {
    if (this.state === 'answered' && this.call.interaction === 'request-response') return this.onSecondValue();
    if (this.state === 'pending') {
      this.state = 'answered';
      this.calls.onReply();
      this.hop.caller.deletePending(this.calls);
    }
    if (this.tracker) this.tracker.onValue(value);
    else this.reader.push(value);
  }

  complete(): void {
    const slip = this.isGenerator && this.state === 'pending' && this.findSlip();
    if (slip) return this.error(slip);
    this.tracker?.close(true);
    this.finish(false);
    this.reader.end({});
  }

  error(error: unknown): void {
    this.finish(true);
    // A call that has timed out or was aborted fails at once, as it does without interceptors.
    this.reader.end({ error }, this.calls.expiry !== undefined);
  }

  push(record: InboundRecord<unknown>): void {
    this.reader.push(record);
  }

  onDemand(): void {
    this.begin();
    this.tracker?.onDemand();
    this.source!.resume();
  }

  onOverflow(): void {
    const what = `Values that an interceptor gave for ${quote(this.call.route)} wait for their reader`;
    const message = `${what}, and are over ${nameLimit(this.limits, 'maxBufferedBytes')}. A Subject or share() can't be paused.`;
    this.calls.abort(failure(ErrorCode.CANCELED, message));
  }

  onCancel(): void {
    this.stop(false);
  }

  onUncertain(): void {
    this.hop.caller.logger.warnOnce(
      `A client interceptor gave values for ${quote(this.call.route)} that can't be matched with their replies, so they ` +
        'have no metadata or cursor, and a reconnection may be a gap. Give one value for each reply, or change the stream after the call.',
    );
  }

  onLateError(error: unknown): void {
    const { caller } = this.hop;
    // A generator throws the error with which its calls were ended.
    if (this.calls.ending && caller.config.fromUserError(error)) return;
    logUnexpected(caller.logger, `The call to ${quote(this.call.route)} failed after its end`, error);
  }

  private onSecondValue(): void {
    this.hop.caller.logger.warnOnce(
      'A client interceptor gave a second value for a request, which has only one reply. The first value was kept.',
    );
    this.complete();
    this.stop(false);
  }

  private stop(hasFailed: boolean): void {
    this.finish(hasFailed);
    // A generator that waits for a reply can't be stopped, so its call is.
    if (this.source!.stop()?.isBlocked) this.calls.abort(cancellation('The call was cancelled.'));
  }
}
