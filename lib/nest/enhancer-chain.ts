import { type NestInterceptor, StreamableFile } from '@nestjs/common';
import { EMPTY, Observable, type Subscriber } from 'rxjs';
import { isSource, type Source } from '../messaging/flow/source.js';
import { SourceReader } from '../messaging/flow/source-reader.js';
import { type CallOptions, isRecord, RSocketRecord, withOptions } from '../messaging/record.js';
import type { ResultChain, RunningCall } from '../messaging/responder/route.js';
import type { Sink } from '../protocol/iterable-reader.js';
import { afterTick, nextTurn } from '../protocol/scheduler.js';
import { InterceptorPacing } from './interceptor-pacing.js';
import { RecordTracker } from './record-tracker.js';

/** A `StreamableFile` is sent as the chunks of its stream. */
export function sourceOf(result: unknown): Source<unknown> | undefined {
  if (isSource(result)) return result;
  return result instanceof StreamableFile ? result.getStream() : undefined;
}

/**
 * The way of a call's result through Nest's interceptors and filters. Whatever source the handler gave enters as an
 * Observable of plain items, at the pace at which the call can send them.
 */
export class EnhancerChain implements ResultChain {
  isIntercepted = false;
  readonly pacing: InterceptorPacing;
  readonly entries = new Set<ChainEntry>();
  /** One for each place where values enter, the handler's first. */
  private readonly trackers: RecordTracker[] = [];

  private constructor(readonly call: RunningCall) {
    this.pacing = new InterceptorPacing(() => this.resume());
  }

  /** Several handlers of one event share a chain. */
  static of(call: RunningCall): EnhancerChain {
    return (call.chain ??= new EnhancerChain(call)) as EnhancerChain;
  }

  get isPulled(): boolean {
    for (const entry of this.entries) if (entry.reader.isPulled) return true;
    return false;
  }

  /** Whether another item may enter. */
  get ready(): boolean {
    const { call } = this;
    // An interceptor may answer by itself, and leave the handler to run on.
    if (call.isOver) return !call.failure;
    if (!call.ready || !this.isIntercepted) return call.ready;
    return this.pacing.admits(this.trackers.some(({ needsOrder }) => needsOrder) ? 1 : call.demand);
  }

  /** Runs pipes and handler behind interceptors, which may lose interest before the handler has returned. */
  async runHandler(handler: () => Promise<unknown>): Promise<unknown> {
    const release = this.call.hold();
    try {
      const result = await handler();
      const source = sourceOf(result);
      return source ? this.enter(source) : this.trackerAt(0).enter(result);
    } finally {
      release();
    }
  }

  /** The same interceptors, each of which gets plain items from the next, also where that gives records or an iterable. */
  connect(interceptors: readonly NestInterceptor[]): readonly NestInterceptor[] {
    this.isIntercepted = true;
    return interceptors.map((interceptor, index) => {
      const level = interceptors.length - 1 - index;
      return {
        intercept: (context, next) => {
          // Nest 11 would drop the Observable unsubscribed, so the interceptor could never free what it has taken.
          if (index === 0 && this.call.failure) return EMPTY;
          const inner = level === 0 ? next : { handle: () => this.between(next.handle(), level) };
          return interceptor.intercept(context, inner);
        },
      };
    });
  }

  /** For what the handler gave. It is released even if Nest never subscribes. */
  enter(source: Source<unknown>): Observable<unknown> {
    const entry = new ChainEntry(source, this, this.isIntercepted ? this.trackerAt(0) : undefined, true);
    if (this.isIntercepted) entry.releaseIfUnread();
    return new Observable((subscriber) => entry.open(subscriber));
  }

  onValue(value: unknown): unknown {
    if (!this.isIntercepted) return value;
    this.pacing.onLeft();
    let options: CallOptions | undefined;
    const data = isRecord(value) ? value.data : value;
    for (const tracker of this.trackers) options = merge(options, tracker.leave(data));
    if (!options) return value;
    return new RSocketRecord(data, merge(options, isRecord(value) ? value.options : undefined));
  }

  onComplete(): void {
    if (!this.trackers.some((tracker) => tracker.mayHaveErred)) return;
    this.call.warnOnce(
      'gives RSocketRecords to an interceptor that both delays and drops items, so metadata may have gone with the wrong ones. Filter in the handler.',
    );
  }

  resume(): void {
    for (const entry of this.entries) entry.resume();
  }

  finish(): void {
    for (const entry of this.entries) entry.finish();
  }

  onStopped(): void {
    this.pacing.stop();
    for (const entry of this.entries) entry.onCallOver();
  }

  private between(values: Observable<unknown>, level: number): Observable<unknown> {
    return new Observable((subscriber) => new ChainEntry(values, this, this.trackerAt(level), false).open(subscriber));
  }

  private trackerAt(level: number): RecordTracker {
    while (this.trackers.length <= level) this.trackers.push(new RecordTracker());
    return this.trackers[level];
  }
}

function merge(inner: CallOptions | undefined, outer: CallOptions | undefined): CallOptions | undefined {
  return inner && outer
    ? (withOptions(new RSocketRecord(undefined, inner), outer) as RSocketRecord).options
    : (outer ?? inner);
}

/** One source whose items enter the chain: the handler's, or what one interceptor gives to the next. */
class ChainEntry implements Sink<unknown> {
  readonly reader: SourceReader;
  /** `'finishing'`: no more values are wanted, and the next signal or tick completes. */
  private state: 'unread' | 'open' | 'finishing' | 'ended' = 'unread';
  private subscriber: Subscriber<unknown> | undefined;
  private stopWaiting: (() => void) | undefined;

  constructor(
    source: Source<unknown>,
    private readonly chain: EnhancerChain,
    private readonly tracker: RecordTracker | undefined,
    private readonly isHandlers: boolean,
  ) {
    this.reader = new SourceReader(source, this, chain.call, chain.call.scopes.capture(), isHandlers);
  }

  get ready(): boolean {
    return this.state === 'open' && this.chain.ready;
  }

  /** Nest subscribes within this turn, or not at all. */
  releaseIfUnread(): void {
    this.stopWaiting = this.chain.call.hold();
    nextTurn(() => this.state === 'unread' && this.end());
  }

  open(subscriber: Subscriber<unknown>): void {
    const { call, entries } = this.chain;
    this.state = 'open';
    this.subscriber = subscriber;
    entries.add(this);
    subscriber.add(() => this.end());
    this.reader.resume();
    if (call.isOver) afterTick(() => this.onCallOver());
    this.release();
  }

  resume(): void {
    if (this.state === 'open') this.reader.resume();
  }

  next(item: unknown): void {
    if (this.state === 'finishing') return this.complete();
    const { tracker, subscriber } = this;
    if (!tracker) return subscriber!.next(item);
    const isNew = this.isHandlers || this.reader.isPulled;
    if (isNew) this.chain.pacing.beforeEntering();
    tracker.pass(item, subscriber!);
    if (isNew) this.chain.pacing.afterEntering();
  }

  complete(): void {
    this.subscriber!.complete();
  }

  error(error: unknown): void {
    if (this.state !== 'finishing') return this.subscriber!.error(error);
    this.chain.call.onLateError(error);
    this.complete();
  }

  finish(): void {
    if (this.state !== 'open' || !(this.isHandlers || this.reader.isPulled)) return;
    this.state = 'finishing';
    // An Observable of one value completes by itself before then.
    afterTick(() => this.state === 'finishing' && this.signal(() => this.complete()));
  }

  /** Still subscribed, as by an interceptor that awaits the last value. A pulled source would wait for good. */
  onCallOver(): void {
    const { failure } = this.chain.call;
    if (this.state !== 'open') return;
    if (!failure) this.reader.resume();
    else if (this.reader.isPulled) this.signal(() => this.error(failure));
  }

  private signal(give: () => void): void {
    try {
      give();
    } catch (error) {
      this.chain.call.onLateError(error);
    }
  }

  private end(): void {
    if (this.state === 'ended') return;
    this.state = 'ended';
    this.chain.entries.delete(this);
    this.chain.call.awaitCleanup(this.reader.stop());
    this.release();
  }

  private release(): void {
    const { stopWaiting } = this;
    this.stopWaiting = undefined;
    stopWaiting?.();
  }
}
