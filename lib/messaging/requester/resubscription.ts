import type { Subscriber, TeardownLogic } from 'rxjs';
import type { RSocketError } from '../../protocol/errors.js';
import { ignore } from '../../protocol/promises.js';
import { backoffMs, STABLE_MS, type Timer } from '../../protocol/scheduler.js';
import { gapError, isGap } from '../cursors.js';
import { backpressureOf } from '../flow/backpressure.js';
import { DONE, forward, type Reader, type Step } from '../flow/inbound.js';
import type { CallOptions, ResubscribeOptions } from '../record.js';
import { CallDeadline, STARTED_AT, type TimedOptions } from './call-deadline.js';
import { type Caller, closedError } from './caller.js';
import type { MakeCall } from './interception.js';
import type { CallKind } from './outgoing-call.js';
import { type CursorListener, StreamAttempt } from './stream-attempt.js';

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
 * One unbroken reading of a stream that is asked for again whenever its connection ends. An attempt's error comes after
 * its last item has been read, so the cursor of that item is the reader's own.
 */
export class Resubscription implements Reader<unknown> {
  /** Of the present attempt, behind the client's interceptors. */
  private replies: Reader<unknown> | undefined;
  private attempt: StreamAttempt | undefined;
  private readonly options: TimedOptions;
  private attempts = 0;
  private retries = 0;
  private startedAt = 0;
  private isSent = false;
  private cursor: string | undefined;
  private place: Place;
  /** Of the attempt. */
  private firstReply: 'item' | 'position' | undefined;
  private mustReload = false;
  private ending: { error?: unknown } | undefined;
  private queue: Promise<unknown> = Promise.resolve();
  /** Ends the wait that is under way. */
  private wake: () => void = ignore;
  /** Set once it has begun. */
  private release: (() => void) | undefined;
  private mayRetry = false;
  private isClosing = false;
  private isEager = false;

  constructor(
    private readonly caller: Caller,
    private readonly kind: CallKind,
    private readonly pattern: string,
    options: CallOptions,
    private readonly open: (options: CallOptions, makeCall: MakeCall) => Reader<unknown>,
    private readonly listener: CursorListener,
  ) {
    this.options = { ...options, [STARTED_AT]: performance.now() };
    this.cursor = options.after || undefined;
    this.place = this.cursor ? 'start' : 'none';
  }

  next(): Step {
    if (!this.release && !this.ending) this.begin();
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
    return forward(this, subscriber, this.caller.logger);
  }

  private async pull(): Step {
    while (!this.ending) {
      const step = (this.replies ??= this.subscribeAgain()).next();
      if (this.mustReload) await this.reload(step);
      try {
        const result = await step;
        if (this.ending) break;
        if (!result.done) return result;
        this.end({});
      } catch (error) {
        await this.recover(error);
      }
    }
    const { ending } = this;
    this.ending = {};
    if ('error' in ending!) throw ending.error;
    return DONE;
  }

  private begin(): void {
    const { caller, options } = this;
    const fail = (error: RSocketError): void => this.end({ error: caller.config.toUserError(error) });
    const deadline = new CallDeadline(this.pattern, fail);
    let timer: Timer | undefined;
    const stop = caller.gateway().whenClosed?.(() => {
      this.isClosing = true;
      if (this.replies && this.isSent) timer = setTimeout(() => fail(closedError()), LEAVE_MS);
      else fail(closedError());
    });
    // A server can't get a new connection to its client.
    this.mayRetry = stop !== undefined;
    this.release = () => {
      deadline.stop();
      clearTimeout(timer);
      stop?.();
    };
    deadline.start(options);
  }

  private subscribeAgain(): Reader<unknown> {
    const options = { ...this.options, signal: undefined };
    // The client's wait for a first reply is not meant for an outage.
    if (this.attempts++ > 0) options.timeoutMs ??= 0;
    this.startedAt = performance.now();
    this.isSent = false;
    this.firstReply = undefined;
    return this.open(options, (...call) => this.newAttempt(...call));
  }

  /** An interceptor may make several, each from the latest cursor. */
  private newAttempt(route: string, data: unknown, options: CallOptions | undefined): StreamAttempt {
    const onCursor = (cursor: string | undefined, isItem: boolean): void => this.onCursor(cursor, isItem);
    const attempt = new StreamAttempt(
      this.caller,
      this.kind,
      route,
      data,
      { ...options, after: this.cursor },
      onCursor,
    );
    // Items pile up while the application reloads.
    attempt.replies.isPulledAtOnce = this.isEager && !this.mustReload;
    attempt.onSent = () => {
      this.isSent = true;
      this.wake();
    };
    return (this.attempt = attempt);
  }

  private onCursor(cursor: string | undefined, isItem: boolean): void {
    this.listener(cursor, isItem);
    if (cursor !== undefined) {
      if (isItem || this.place !== 'item') this.place = isItem ? 'item' : 'start';
      this.cursor = cursor;
    } else if (this.place === 'start') {
      // Items that have no cursors would all come again.
      this.place = 'lost';
    }
    if (this.firstReply) return;
    this.firstReply = isItem ? 'item' : 'position';
    this.wake();
  }

  private async recover(error: unknown): Promise<void> {
    if (this.isClosing) return this.end({ error: this.caller.config.toUserError(closedError()) });
    const setback = this.attempt?.setback;
    const { onGap } = this.options.resubscribe as ResubscribeOptions;
    const isPassing = this.mayRetry && setback && (setback !== 'rejected' || this.attempts > 1);
    // Starting from the present is no cure for a gap that has come of that.
    const canReload = onGap && (this.cursor !== undefined || this.firstReply || isPassing);
    this.replies = this.attempt = undefined;
    if (isPassing && this.place === 'lost' && !this.mustReload) {
      const gap = gapError('its last items had none');
      error = this.caller.config.toUserError(gap);
    }
    if (isGap(error) ? !canReload : !isPassing) return this.end({ error });
    if (isGap(error)) {
      this.mustReload = true;
      this.cursor = undefined;
      this.place = 'lost';
    }
    if (performance.now() - this.startedAt > STABLE_MS) this.retries = 0;
    await this.wait(backoffMs(this.retries++, MIN_DELAY_MS, MAX_DELAY_MS));
  }

  /** The new stream starts first, so that nothing falls between what the application loads and its next item. */
  private async reload(step: Step): Promise<void> {
    let outcome: 'read' | 'failed' | undefined;
    const settle = (how: typeof outcome) => (): void => {
      outcome = how;
      this.wake();
    };
    step.then(settle('read'), settle('failed'));
    const isAwaited = (): boolean => !this.firstReply && !outcome && !this.ending;
    while (isAwaited() && !this.isSent) await this.wait(MAX_DELAY_MS);
    if (isAwaited()) await this.wait(POSITION_WAIT_MS);
    if (isAwaited()) {
      await this.callOnGap();
      while (isAwaited()) await this.wait(MAX_DELAY_MS);
      // Only a position, which may lie after what was loaded, calls for another reload.
      if (this.firstReply ? this.firstReply === 'item' : outcome === 'read') this.mustReload = false;
    }
    if (!this.mustReload || !(this.firstReply || outcome === 'read')) return;
    this.mustReload = false;
    await this.callOnGap();
  }

  private async callOnGap(): Promise<void> {
    try {
      if (!this.ending) await (this.options.resubscribe as ResubscribeOptions).onGap!();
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

  private end(ending: { error?: unknown }): void {
    if (this.ending) return;
    this.ending = ending;
    void this.replies?.return();
    this.release?.();
    this.wake();
  }
}
