import { quote } from '../../frames/quote.js';
import type { RSocketError } from '../../protocol/errors.js';
import { failingReader, Inbound, LateReader, type Reader, type Reading } from '../flow/inbound.js';
import { isThenable } from '../../protocol/promises.js';
import { isObject } from '../options/check.js';
import { cancellation } from '../telemetry.js';
import type { Hop, OpenCall } from './hop.js';
import type { ClientInterceptor, InterceptedCall } from './interceptor.js';
import { InterceptorResult } from './interceptor-result.js';
import { OnwardCalls } from './onward-calls.js';

/**
 * One run of a client interceptor: it gives the interceptor its `next`, and turns what it returns into replies.
 *
 * If the interceptor returns `next(call)` itself, the caller reads those replies directly, and the run is over. Any
 * other result is read by an `InterceptorResult`. Until the first value has come, `close()` waits for the run.
 */
export class InterceptorRun {
  private readonly calls: OnwardCalls;
  private readonly result: InterceptorResult;
  /** What `next` has returned, with the call that each stands for. */
  private readonly passed = new Map<unknown, InterceptedCall>();
  /** Stands in for the replies while the interceptor's promise is pending. */
  private late: LateReader | undefined;

  constructor(
    private readonly call: InterceptedCall,
    private readonly hop: Hop,
    private readonly open: OpenCall,
  ) {
    this.calls = new OnwardCalls(hop.group, (error) => this.onAborted(error));
    this.result = new InterceptorResult(call, hop, this.calls, () =>
      this.hasUnreadCall ? this.forgottenError() : undefined,
    );
  }

  start(interceptor: ClientInterceptor): Reader<unknown> {
    const given = copyOf(this.call);
    const next = (onward: InterceptedCall): Inbound<unknown> => this.next(onward);
    const readerOf = (outcome: unknown): Reader<unknown> => {
      if (outcome === given || outcome === next || this.isForgotten(outcome)) throw this.forgottenError();
      const onward = this.passed.get(outcome);
      if (!onward) return this.result.read(outcome);
      this.result.finish(false);
      return this.open(onward, this.hopFor(onward));
    };
    const outcome = interceptor(given, next);
    if (!isThenable(outcome)) return readerOf(outcome);
    const late = (this.late = new LateReader(() => this.calls.abort(cancellation('The call was cancelled.'))));
    this.result.begin();
    outcome.then(
      (value) => this.settle(() => readerOf(value)),
      (error: unknown) => this.settle(() => this.failWith(error)),
    );
    return late;
  }

  private next(given: InterceptedCall): Inbound<unknown> {
    if (typeof given?.route !== 'string') throw new TypeError('An interceptor must pass the call to next(call).');
    const onward = { ...copyOf(given), interaction: this.call.interaction };
    const replies = new Inbound((wanted) => this.readOnward(onward, wanted), this.hop.caller.logger);
    this.passed.set(replies, onward);
    return replies;
  }

  private readOnward(onward: InterceptedCall, wanted: Reading): Reader<unknown> {
    const { tracker } = this.result;
    const hop = { ...this.hopFor(onward), isIntercepted: true };
    if (!tracker) return this.open(onward, { ...hop, reading: wanted });
    const keepsCursor = hop.follower && onward.after === this.call.after;
    if (tracker.isWorking) {
      const side = keepsCursor ? { ...onward, after: undefined } : onward;
      return this.open(side, { ...hop, reading: wanted, follower: undefined, announce: undefined });
    }
    // A stream that the interceptor asks for again, as after a refused token, goes on where its values have got to.
    const call = keepsCursor ? { ...onward, after: tracker.cursor ?? onward.after } : onward;
    const replies = this.open(call, wanted === 'records' ? { ...hop, reading: wanted } : hop);
    return tracker.track(replies, wanted !== 'data');
  }

  /** A `timeoutMs` that the interceptor has changed starts now. Otherwise the time that has passed counts. */
  private hopFor({ timeoutMs }: InterceptedCall): Hop {
    const { hop } = this;
    const startedAt = timeoutMs === this.call.timeoutMs ? hop.startedAt : performance.now();
    return { ...hop, level: hop.level + 1, group: this.calls, startedAt };
  }

  /** An interceptor may answer a call with nothing. An event has no answer, so there that can only be a slip. */
  private isForgotten(outcome: unknown): boolean {
    const isEvent = this.call.interaction === 'fire-and-forget';
    if (outcome !== undefined && (outcome !== null || !isEvent)) return false;
    if (this.passed.size > 0) return this.hasUnreadCall;
    if (isEvent) return true;
    this.hop.caller.logger.warnOnce(
      'A client interceptor returned nothing, so its call was not sent. Return next(call), or EMPTY to answer with nothing.',
    );
    return false;
  }

  private get hasUnreadCall(): boolean {
    return [...this.passed.keys()].some((replies) => !(replies as Inbound<unknown>).wasOpened);
  }

  private forgottenError(): TypeError {
    const what = `The call to ${quote(this.call.route)} was not sent.`;
    return new TypeError(
      `${what} An interceptor must return what next(call) gives, or EMPTY to drop the call. In a generator, use yield*.`,
    );
  }

  private settle(getReplies: () => Reader<unknown>): void {
    const { late } = this;
    if (!late) return;
    this.late = undefined;
    let replies: Reader<unknown>;
    try {
      replies = getReplies();
    } catch (error) {
      replies = this.failWith(error);
    }
    late.resolve(replies);
  }

  private failWith(error: unknown): Reader<unknown> {
    this.result.finish(true);
    return failingReader(error);
  }

  private onAborted(cause: RSocketError): void {
    const error = this.hop.caller.config.toUserError(cause);
    if (this.late) this.settle(() => this.failWith(error));
    else this.result.abort(error);
  }
}

/** Metadata that is no plain object is left as it is, for the call to refuse. */
function copyOf(call: InterceptedCall): InterceptedCall {
  const { metadata } = call;
  return { ...call, metadata: metadata && !isObject(metadata) ? metadata : { ...(metadata as object) } };
}
