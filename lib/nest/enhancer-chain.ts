import { type NestInterceptor, StreamableFile } from '@nestjs/common';
import { EMPTY, Observable, type Subscriber } from 'rxjs';
import { NO_PLACE } from '../messaging/cursors.js';
import type { Inbound } from '../messaging/flow/inbound.js';
import type { Source } from '../messaging/flow/source.js';
import { type CallOptions, isRecord, positionOf, RSocketRecord, withOptions } from '../messaging/record.js';
import type { ResultChain, RunningCall } from '../messaging/responder/route.js';
import { nextTurn } from '../protocol/scheduler.js';
import { readForCall } from '../node/reading-call.js';
import { ChainEntry, type EntryHost } from './chain-entry.js';
import { InterceptorPacing } from './interceptor-pacing.js';
import { RecordTracker } from './record-tracker.js';
import { type Participant, type SharedRuns, sharedRunsOf } from './shared-runs.js';

/** The source that a handler's result is, if it is one. A `StreamableFile` is sent as the chunks of its stream. */
export function sourceOf(result: unknown, call: RunningCall): Source<unknown> | undefined {
  if (typeof result !== 'object') return undefined;
  const file = isRecord(result) ? result.data : result;
  if (!(file instanceof StreamableFile)) return call.sourceOf(result);
  return call.sourceOf(withOptions(file.getStream(), isRecord(result) ? result.options : undefined));
}

/**
 * The way of a call's result through Nest's interceptors and filters. Whatever source the handler gave enters as an
 * Observable of plain items, at the pace at which the call can send them.
 */
export class EnhancerChain implements ResultChain, EntryHost, Participant {
  readonly entries = new Set<ChainEntry>();
  hasValues = false;
  followerIndex = -1;
  private readonly pacing = new InterceptorPacing(() => this.resume());
  /** One for each level at which values enter. */
  private readonly trackers: RecordTracker[] = [];
  /** Only behind interceptors. */
  private shared: SharedRuns | undefined;
  /** Whether an item has entered since the call failed. */
  private hasFedFollowers = false;
  private hasCursors = false;

  private constructor(readonly call: RunningCall) {}

  /** Several handlers of one event share a chain. */
  static of(call: RunningCall): EnhancerChain {
    return (call.chain ??= new EnhancerChain(call)) as EnhancerChain;
  }

  get isIntercepted(): boolean {
    return this.shared !== undefined;
  }

  get isPulled(): boolean {
    for (const entry of this.entries) if (entry.reader.isPulled) return true;
    return false;
  }

  get canSend(): boolean {
    return this.call.ready;
  }

  get ready(): boolean {
    const { call, shared } = this;
    // An interceptor may answer by itself, and leave the handler to run on.
    if (call.isOver && !call.failure) return true;
    if (!shared) return call.ready;
    if (call.ready) return this.pacing.admits(this.trackers.some(({ needsOrder }) => needsOrder) ? 1 : call.demand);
    if (!call.isOver) shared.stalled.add(this);
    return shared.some((follower) => follower.canSend && this.isFollowedBy(follower));
  }

  /** The same interceptors, each of which gets plain items from the next, also where that gives records or an iterable. */
  connect(interceptors: readonly NestInterceptor[], method: object): readonly NestInterceptor[] {
    // Each handler of an event has runs of its own.
    this.shared?.stopFollowing(this);
    this.shared = sharedRunsOf(method);
    if (!this.call.isOver) this.shared.follow(this);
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

  /** Runs pipes and handler behind interceptors, which may lose interest before the handler has returned. */
  async runHandler(handler: () => Promise<unknown>): Promise<unknown> {
    const release = this.call.hold();
    this.shared?.stopFollowing(this);
    try {
      const result = await handler();
      const source = sourceOf(result, this.call);
      return source ? this.enter(source) : this.trackerAt(0).enter(this.remembered(result));
    } finally {
      release();
    }
  }

  /** For what the handler gave. It is released even if Nest never subscribes. */
  enter(source: Source<unknown>): Observable<unknown> {
    const entry = readForCall(source, this, () => new ChainEntry(withCursors(source), this, 0));
    if (this.isIntercepted) entry.releaseIfUnread();
    return new Observable((subscriber) => entry.open(subscriber));
  }

  pass(item: unknown, { isOrigin, level }: ChainEntry, subscriber: Subscriber<unknown>): void {
    if (!this.shared) return subscriber.next(item);
    const position = positionOf(item);
    if (position !== undefined) return this.afterItems(() => this.call.cursors?.onPosition(position));
    const tracker = this.trackerAt(level);
    if (!isOrigin) return tracker.pass(this.recalled(item), undefined, subscriber);
    // Behind an interceptor that delays, the next item to be sent would be an earlier one.
    const metadata = tracker.hasSeenImmediate ? undefined : this.call.takeReplyMetadata();
    this.pacing.beforeEntering();
    tracker.pass(this.remembered(item), metadata, subscriber);
    this.pacing.afterEntering();
    if (this.hasFedFollowers || !this.call.isOver) return;
    this.hasFedFollowers = true;
    nextTurn(() => this.reviewOrphans());
  }

  /** For a position, which passes no interceptor and must not overtake the items inside them. */
  afterItems(task: () => void): void {
    this.pacing.whenEmpty(task);
  }

  onValue(given: unknown): unknown {
    if (!this.shared) return given;
    const value = this.recalled(given);
    const data = isRecord(value) ? value.data : value;
    let options: CallOptions | undefined;
    if (!this.hasValues && this.isFollower && this.shared.stalled.size > 0) nextTurn(() => this.resume());
    this.hasValues = true;
    this.pacing.onLeft();
    for (const tracker of this.trackers) options = merge(options, tracker.leave(data));
    options = this.withSureCursor(options);
    return options
      ? this.remembered(new RSocketRecord(data, merge(options, isRecord(value) ? value.options : undefined)))
      : value;
  }

  onComplete(): void {
    const mayHaveErred = this.trackers.some((tracker) => tracker.mayHaveErred);
    const metadata = this.trackers[0]?.takeUnsentMetadata();
    if (metadata) this.call.context.setReplyMetadata({ ...metadata, ...this.call.takeReplyMetadata() });
    if (!mayHaveErred) return;
    this.call.warnOnce(
      'gives RSocketRecords to an interceptor that both delays and drops items, so metadata may have gone with the wrong ones. Filter in the handler.',
    );
  }

  resume(): void {
    this.shared?.stalled.delete(this);
    for (const entry of this.entries) entry.resume();
    if (this.hasValues && this.isFollower) this.shared!.onFollowerReady();
  }

  finish(): void {
    for (const entry of this.entries) entry.finish();
  }

  onStopped(): void {
    this.pacing.stop();
    this.shared?.stopFollowing(this);
    this.reviewOrphans();
  }

  onFollowerChanged(): void {
    if (this.call.isOver) this.reviewOrphans();
    else this.resume();
  }

  /** An interceptor that has not unsubscribed either shares the source with other calls, or just never does. */
  reviewOrphans(): void {
    const { shared, entries } = this;
    shared?.stalled.delete(this);
    shared?.orphans.delete(this);
    if (entries.size === 0) return;
    const { failure } = this.call;
    const isFollowed = shared?.some((follower) => this.isFollowedBy(follower));
    if (failure && isFollowed) shared!.orphans.add(this);
    for (const entry of entries) {
      if (failure && !isFollowed) entry.fail(failure);
      else entry.resume();
    }
  }

  /** One that has got nothing yet has the benefit of the doubt, until an item has gone out without it. */
  private isFollowedBy({ hasValues }: Participant): boolean {
    return hasValues || (this.call.isOver && !this.hasFedFollowers);
  }

  /** A cursor on the wrong item would lose or repeat others, so one that is a guess becomes a gap. */
  private withSureCursor(options: CallOptions | undefined): CallOptions | undefined {
    const { shared, trackers } = this;
    if (!(this.hasCursors ||= options?.cursor !== undefined)) return options;
    shared!.multiplies ||= trackers.some(({ lastMatch }) => lastMatch === 'extra');
    if (shared!.multiplies)
      this.call.warnOnce('has an interceptor that adds items, so its cursors are of no use. Add them in the handler.');
    const isGuess = shared!.multiplies || trackers.some(({ lastMatch }) => lastMatch === 'guess');
    return isGuess ? { ...options, cursor: NO_PLACE } : options;
  }

  private get isFollower(): boolean {
    return this.followerIndex >= 0;
  }

  private remembered(value: unknown): unknown {
    if (isRecord(value)) this.shared!.remember(value.data, value.options);
    else this.shared!.remember(value, undefined);
    return value;
  }

  private recalled(value: unknown): unknown {
    return this.isFollower && !isRecord(value) ? withOptions(value, this.shared!.optionsOf(value)) : value;
  }

  private between(values: Observable<unknown>, level: number): Observable<unknown> {
    return new Observable((subscriber) => new ChainEntry(values, this, level).open(subscriber));
  }

  private trackerAt(level: number): RecordTracker {
    while (this.trackers.length <= level) this.trackers.push(new RecordTracker());
    return this.trackers[level];
  }
}

/** A stream that is relayed as it is keeps its cursors. */
function withCursors(source: Source<unknown>): Source<unknown> {
  return (source as Partial<Inbound<unknown>>).asRecords?.() ?? source;
}

function merge(inner: CallOptions | undefined, outer: CallOptions | undefined): CallOptions | undefined {
  if (!inner || !outer) return outer ?? inner;
  return { ...inner, ...outer, metadata: { ...inner.metadata, ...outer.metadata } };
}
