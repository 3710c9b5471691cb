import type { RSocketError } from '../../protocol/errors.js';
import { isThenable } from '../../protocol/promises.js';
import {
  failingReader,
  Inbound,
  type InboundRecord,
  LateReader,
  MappedReader,
  type Reader,
  type Reading,
} from '../flow/inbound.js';
import { isSource } from '../flow/source.js';
import { isObject } from '../options/check.js';
import type { CallOptions } from '../record.js';
import { cancellation } from '../telemetry.js';
import { CallDeadline, STARTED_AT } from './call-deadline.js';
import { type Caller, closedError } from './caller.js';
import type { ClientInterceptor, InterceptedCall } from './interceptor.js';
import { InterceptorResult } from './interceptor-result.js';
import { OnwardCalls } from './onward-calls.js';
import type { OutgoingCall } from './outgoing-call.js';

/** Makes the call itself. */
export type MakeCall = (route: string, data: unknown, options: CallOptions | undefined) => OutgoingCall;

/** One reading of a call through its client's interceptors. */
export class Interception {
  private readonly startedAt = performance.now();
  private readonly closings: number;

  constructor(
    private readonly caller: Caller,
    private readonly interceptors: readonly ClientInterceptor[],
    private readonly makeCall: MakeCall,
  ) {
    this.closings = caller.closings;
  }

  open(given: InterceptedCall, reading: Reading, level = 0, calls?: OnwardCalls): Reader<unknown> {
    const { caller } = this;
    // Else it would connect again.
    const ending = calls?.ending ?? (caller.closings === this.closings ? undefined : closedError());
    if (ending) return failingReader(caller.config.toUserError(ending));
    const call = { [STARTED_AT]: this.startedAt, ...copyOf(given) };
    if (level < this.interceptors.length) return this.intercept(call, reading, level, new OnwardCalls(calls));
    const outgoing = this.makeCall(call.route, call.data, call);
    calls?.add(outgoing);
    outgoing.replies.reading = reading;
    return outgoing.replies;
  }

  private intercept(call: InterceptedCall, reading: Reading, level: number, calls: OnwardCalls): Reader<unknown> {
    const { logger } = this.caller;
    const passed: Inbound<unknown>[] = [];
    const result = new InterceptorResult(this.caller, call, reading, calls);
    const next = (onward: InterceptedCall): Inbound<unknown> => {
      if (typeof onward?.route !== 'string') throw new TypeError('An interceptor must pass the call to next(call).');
      const kept = copyOf(onward);
      const open = (wanted: Reading): Reader<unknown> => this.open(kept, wanted, level + 1, calls);
      // The caller's metadata and cursors have to come past an interceptor that reads only the data.
      const noting = (): Reader<unknown> =>
        new MappedReader(
          open(reading) as Reader<InboundRecord<unknown>>,
          false,
          (record) => result.note(record),
          logger,
        );
      const replies = new Inbound(
        (wanted) => (wanted === 'data' && reading !== 'data' ? noting() : open(wanted)),
        logger,
      );
      passed.push(replies);
      return replies;
    };
    const readerOf = (outcome: unknown): Reader<unknown> => {
      if (passed.includes(outcome as Inbound<unknown>)) return (outcome as Inbound<unknown>).newReader(reading);
      const isForgotten = outcome === undefined && passed.some(({ wasOpened }) => !wasOpened);
      if (isForgotten || outcome === call || outcome === next)
        return failingReader(new TypeError('An interceptor must return what next(call) gives, or read it.'));
      const source = isSource(outcome) ? outcome : outcome === undefined ? [] : [outcome];
      return result.read(source);
    };
    try {
      const outcome = this.interceptors[level](call, next);
      return isThenable(outcome) ? this.waitFor(call, calls, outcome, readerOf) : readerOf(outcome);
    } catch (error) {
      return failingReader(error);
    }
  }

  /** The call's deadline and signal hold while an interceptor waits, and `close()` waits for it. */
  private waitFor(
    call: InterceptedCall,
    calls: OnwardCalls,
    outcome: PromiseLike<unknown>,
    readerOf: (outcome: unknown) => Reader<unknown>,
  ): Reader<unknown> {
    const { caller } = this;
    let release: (() => void) | undefined = caller.holdOpen((error) => giveUp(error));
    const settle = (open: () => Reader<unknown>): void => {
      const done = release;
      if (!done) return;
      release = undefined;
      deadline.stop();
      try {
        late.resolve(open());
      } catch (error) {
        late.resolve(failingReader(error));
      }
      done();
    };
    const giveUp = (error: RSocketError): void => {
      if (release) calls.abort(error);
      settle(() => failingReader(caller.config.toUserError(error)));
    };
    const late = new LateReader(() => giveUp(cancellation('The call was cancelled.')));
    const deadline = new CallDeadline(call.route, (error) => calls.expire(error, () => giveUp(error)));
    deadline.start(call, caller.waitMsFor(call.interaction));
    outcome.then(
      (value) => settle(() => readerOf(value)),
      (error) => settle(() => failingReader(error)),
    );
    return late;
  }
}

/** Metadata that is no plain object is left as it is, for the call to refuse. */
function copyOf(call: InterceptedCall): InterceptedCall {
  const { metadata } = call;
  return { ...call, metadata: metadata && !isObject(metadata) ? metadata : { ...(metadata as object) } };
}
