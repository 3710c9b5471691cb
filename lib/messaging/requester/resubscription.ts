import type { Subscriber, TeardownLogic } from 'rxjs';
import { isLasting, type RSocketError } from '../../protocol/errors.js';
import { ignore } from '../../protocol/promises.js';
import { backoffMs, STABLE_MS, type Timer } from '../../protocol/scheduler.js';
import { gapError, isGap, NO_PLACE, POSITION } from '../cursors.js';
import { backpressureOf } from '../flow/backpressure.js';
import { DONE, forward, type InboundRecord, type Reader, type Step } from '../flow/inbound.js';
import type { CallOptions, ResubscribeOptions } from '../record.js';
import { CallDeadline } from './call-deadline.js';
import { closedError } from './caller.js';
import type { Sendable } from './gateway.js';
import type { AttemptFollower, Hop, OpenCall } from './hop.js';
import type { InterceptedCall } from './interceptor.js';
import { OnwardCalls } from './onward-calls.js';
import type { StreamAttempt } from './stream-attempt.js';

const MIN_DELAY_MS = 100;
const MAX_DELAY_MS = 5000;
/** How long a reload waits to hear where the new stream starts. A quiet source of the handler's own may never say. */
const POSITION_WAIT_MS = 1000;
/** Readers that the same shutdown ends, such as HTTP responses whose sockets were cut, leave a moment after `close()`. */
const LEAVE_MS = 50;

type Place =
  /** No cursor has come, so the stream would start again. */
  | 'none'
  /** The cursor is where the stream started. */
  | 'start'
  /** It is that of an item. */
  | 'item'
  /** There were cursors, but none tells where the reader is now. */
  | 'lost';

/**
 * One unbroken reading of a stream that is asked for again whenever its connection ends.
 *
 * It stands outside the client's interceptors, which run again for each attempt. Items and positions come to it in
 * order, and the cursor moves only as the reader takes them. So whatever was under way at a cut is asked for again.
 */
export class Resubscription implements Reader<unknown>, AttemptFollower {
  /** The records of the present attempt, behind the interceptors. */
  private replies: Reader<unknown> | undefined;
  private attempt: StreamAttempt | undefined;
  private readonly calls: OnwardCalls;
  /** The options that the latest attempt was made with, which interceptors may have changed. */
  private options: CallOptions;
  private retries = 0;
  private askedAt = 0;
  private cursor: string | undefined;
  private place: Place;
  private mustReload = false;
  private ending: { error?: unknown } | undefined;
  private queue: Promise<unknown> = Promise.resolve();
  /** Ends the wait that is under way. */
  private wake: () => void = ignore;
  /** Set once the first item has been asked for. */
  private stopListening: (() => void) | undefined;
  private leaveTimer: Timer | undefined;
  private isEager = false;

  constructor(
    private readonly call: InterceptedCall,
    private readonly hop: Hop,
    private readonly open: OpenCall,
  ) {
    this.calls = new OnwardCalls(hop.group, (error) => this.fail(error));
    this.options = call;
    this.cursor = call.after || undefined;
    this.place = this.cursor ? 'start' : 'none';
  }

  next(): Step {
    if (!this.stopListening && !this.ending) this.begin();
    const step = this.queue.then(() => this.pull());
    this.queue = step.then(ignore, ignore);
    return step;
  }

  return(): Step {
    this.end({});
    return Promise.resolve(DONE);
  }

  subscribe(subscriber: Subscriber<unknown>): TeardownLogic {
    this.isEager = !backpressureOf(subscriber);
    return forward(this, subscriber, this.hop.caller.logger);
  }

  onAttempt(attempt: StreamAttempt, isReadDirectly: boolean): void {
    this.attempt = attempt;
    this.options = attempt.options!;
    // Items pile up while the application reloads.
    attempt.replies.isPulledAtOnce = isReadDirectly && this.isEager && !this.mustReload;
  }

  onProgress(): void {
    this.wake();
  }

  private begin(): void {
    this.stopListening = this.hop.caller.whenClosing(() => {
      if (this.attempt?.isSent) this.leaveTimer = setTimeout(() => this.fail(closedError()), LEAVE_MS);
      else this.fail(this.calls.expiry ?? closedError());
    });
    if (!this.ending) this.calls.watch(this.call, 0, this.hop.startedAt);
  }

  private async pull(): Step {
    while (!this.ending) {
      const step = (this.replies ??= this.ask()).next();
      if (this.mustReload) await this.reload(step);
      try {
        const { done, value } = await step;
        // An interceptor may have swallowed the error of a cut.
        if (done && !this.ending && this.mayRepeat) throw new Error('The connection was lost.');
        if (done || this.ending) break;
        const record = value as InboundRecord<unknown>;
        this.moveTo(record);
        if (record.data !== POSITION) return { done: false, value: this.hop.reading === 'data' ? record.data : record };
      } catch (error) {
        await this.recover(error);
      }
    }
    this.end({});
    const ending = this.ending!;
    this.ending = {};
    if ('error' in ending) throw ending.error;
    return DONE;
  }

  private ask(): Reader<unknown> {
    // The client's wait for a first reply would end the stream in an outage, so only the call's own timeout applies.
    const call = { ...this.call, after: this.cursor, timeoutMs: this.call.timeoutMs ?? 0 };
    this.askedAt = performance.now();
    const reading = this.hop.reading === 'records' ? 'records' : 'data-via-records';
    return this.open(call, { ...this.hop, reading, group: this.calls, follower: this });
  }

  private moveTo({ data, cursor }: InboundRecord<unknown>): void {
    // After a start, items that have no cursors would all come again.
    if (cursor === undefined ? this.place === 'start' : cursor === NO_PLACE) this.place = 'lost';
    else if (cursor !== undefined) this.place = data !== POSITION || this.place === 'item' ? 'item' : 'start';
    this.cursor = cursor ?? this.cursor;
  }

  private async recover(error: unknown): Promise<void> {
    const { attempt } = this;
    const { caller } = this.hop;
    if (caller.isClosing) return this.fail(closedError());
    const isPassing = this.mayRepeat;
    // Starting from the present is no cure for a gap that has come of that.
    const canReload = this.onGap && (this.cursor !== undefined || attempt?.firstReply || isPassing);
    this.replies = this.attempt = undefined;
    if (isPassing && this.place === 'lost' && !this.mustReload)
      error = caller.config.toUserError(gapError('its last items had none'));
    if (isGap(error) ? !canReload : !isPassing) return this.end({ error });
    if (isGap(error)) {
      this.mustReload = true;
      this.cursor = undefined;
      this.place = 'lost';
    }
    if (performance.now() - this.askedAt > STABLE_MS) this.retries = 0;
    const interceptorsSignal = new CallDeadline(this.call.route, (aborted) => this.fail(aborted));
    interceptorsSignal.start({ signal: this.options.signal });
    do await this.wait(backoffMs(this.retries++, MIN_DELAY_MS, MAX_DELAY_MS));
    while (!this.ending && !(await this.findConnection()));
    interceptorsSignal.stop();
  }

  private get mayRepeat(): boolean {
    return this.hop.caller.canReconnect && this.attempt?.mayBeRepeated === true;
  }

  /** Interceptors run again only once there is a connection, so that a token which they fetch is fresh, and can be had. */
  private findConnection(): Promise<boolean> {
    const gateway = this.hop.caller.gateway();
    return new Promise((resolve) => {
      const waiter: Sendable = {
        needsNoLease: true,
        attach: () => resolve(true),
        fail: (error) => (isLasting(error) ? this.fail(error) : resolve(false)),
      };
      this.wake = () => {
        gateway.withdraw(waiter);
        resolve(false);
      };
      gateway.dispatch(waiter);
    });
  }

  /** A handler that returns this stream as it is can't reload for its caller, so that caller has to hear of the gap. */
  private get onGap(): ResubscribeOptions['onGap'] {
    const isRelayed = this.hop.announce && this.hop.reading === 'data-via-records';
    return isRelayed ? undefined : (this.options.resubscribe as ResubscribeOptions | undefined)?.onGap;
  }

  /** The new stream starts first, so that nothing falls between what the application loads and its next item. */
  private async reload(step: Step): Promise<void> {
    let outcome: 'read' | 'failed' | undefined;
    const settle = (how: typeof outcome) => (): void => {
      outcome = how;
      this.wake();
    };
    step.then(settle('read'), settle('failed'));
    const firstReply = (): StreamAttempt['firstReply'] => this.attempt?.firstReply;
    const isAwaited = (): boolean => !firstReply() && !outcome && !this.ending;
    while (isAwaited() && !this.attempt?.isSent) await this.wait(MAX_DELAY_MS);
    if (isAwaited()) await this.wait(POSITION_WAIT_MS);
    if (isAwaited()) {
      await this.callOnGap();
      while (isAwaited()) await this.wait(MAX_DELAY_MS);
      // Only a position, which may lie after what was loaded, calls for another reload.
      if (firstReply() ? firstReply() === 'item' : outcome === 'read') this.mustReload = false;
    }
    if (!this.mustReload || !(firstReply() || outcome === 'read')) return;
    this.mustReload = false;
    await this.callOnGap();
  }

  private async callOnGap(): Promise<void> {
    try {
      if (!this.ending) await this.onGap?.();
    } catch (error) {
      this.end({ error });
    }
  }

  private wait(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, this.ending ? 0 : ms);
      this.wake = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  private fail(error: RSocketError): void {
    this.end({ error: this.hop.caller.config.toUserError(error) });
  }

  private end(ending: { error?: unknown }): void {
    if (this.ending) return;
    this.ending = ending;
    void this.replies?.return();
    this.calls.stopWatching('error' in ending);
    this.stopListening?.();
    clearTimeout(this.leaveTimer);
    this.wake();
  }
}
