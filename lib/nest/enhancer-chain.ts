import { type NestInterceptor, StreamableFile } from '@nestjs/common';
import { EMPTY, Observable, type Subscriber } from 'rxjs';
import { NO_PLACE } from '../messaging/cursors.js';
import { Inbound } from '../messaging/flow/inbound.js';
import { isSource, type Source } from '../messaging/flow/source.js';
import { sinkBehind } from '../messaging/flow/source-reader.js';
import { isRecord, positionOf, RSocketRecord, withOptions } from '../messaging/record.js';
import type { ResultChain, RunningCall } from '../messaging/responder/route.js';
import { readForCall, SUBSCRIPTION } from '../node/reading-call.js';
import { hasBrand } from '../protocol/errors.js';
import { isThenable } from '../protocol/promises.js';
import { afterTick } from '../protocol/scheduler.js';
import { ChainEntry, type EntryHost } from './chain-entry.js';
import { InterceptorStage, type ItemOptions, REPLY_METADATA, type StageHost } from './interceptor-stage.js';

type Handler = () => Promise<unknown>;

/** The source that a handler's result is, if it is one. A `StreamableFile` is sent as the chunks of its stream. */
export function sourceOf(result: unknown, call: RunningCall): Source<unknown> | undefined {
  if (typeof result !== 'object') return undefined;
  const file = isRecord(result) ? result.data : result;
  if (!(file instanceof StreamableFile)) return call.sourceOf(result);
  return call.sourceOf(withOptions(file.getStream(), isRecord(result) ? result.options : undefined));
}

/**
 * The way of a call's result through Nest's interceptors and filters.
 *
 * Whatever source the handler gave enters as an Observable, at the pace at which the call can send. Each interceptor
 * runs in an `InterceptorStage`, and its result is read as the handler's is.
 *
 * An interceptor may answer other calls with this call's run, as `share()` does. Those calls are its followers. The
 * run goes at the pace of the quickest of them, and goes on until the last has left.
 */
export class EnhancerChain implements ResultChain, EntryHost, StageHost {
  readonly entries = new Set<ChainEntry>();
  isIntercepted = false;
  private innermostHook: InterceptorStage | undefined;
  /** The entries through which other calls read this run. */
  private followers: Set<ChainEntry> | undefined;
  private hasCursors = false;

  private constructor(readonly call: RunningCall) {}

  /** Several handlers of one event share a chain. */
  static of(call: RunningCall): EnhancerChain {
    return (call.chain ??= new EnhancerChain(call)) as EnhancerChain;
  }

  get isPulled(): boolean {
    for (const entry of this.entries) if (entry.reader.isPulled) return true;
    return false;
  }

  /** Runs one of Nest's pre-request hooks, which stand outside the guards and the interceptors. */
  runHook(hook: (next: () => Observable<unknown>) => unknown, next: () => Observable<unknown>): unknown {
    const stage = (this.innermostHook = this.newStage(this.innermostHook));
    const result = hook(() => stage.feed(next()));
    return this.collect(stage, result);
  }

  /** The interceptors and the handler for Nest to run in place of the application's. */
  connect(interceptors: readonly NestInterceptor[], handler: Handler): [readonly NestInterceptor[], Handler] {
    // The latest stage of each level, after that of the hooks.
    const stages = [this.innermostHook];
    const staged = interceptors.map((interceptor, index): NestInterceptor => ({
      intercept: (context, next) => {
        // Nest 11 would drop the Observable unsubscribed, so the interceptor could never free what it has taken.
        if (index === 0 && this.call.failure) return EMPTY;
        const stage = (stages[index + 1] = this.newStage(stages[index]));
        const result = interceptor.intercept(context, { handle: () => stage.feed(next.handle()) });
        return this.collect(stage, result) as Observable<unknown>;
      },
    }));
    return [staged, () => this.runHandler(handler, stages.at(-1))];
  }

  /** For what the handler gave. It is released even if Nest never subscribes. */
  enter(source: Source<unknown>, into?: InterceptorStage): Observable<unknown> {
    const path = { call: this.call, afterItems: this.afterItems.bind(this, into) };
    const entry = readForCall(
      source,
      path,
      () => new ChainEntry(withCursors(source, this.call), this, undefined, into),
    );
    if (this.isIntercepted) entry.releaseIfUnread();
    return new Observable((subscriber) => entry.open(subscriber));
  }

  admits(into: InterceptorStage | undefined): boolean {
    if (!this.isWanted) return false;
    for (let stage = into; stage; stage = stage.outer) if (!stage.gate.admits(this.call.demand)) return false;
    return true;
  }

  pass(item: unknown, { from, into }: ChainEntry, subscriber: Subscriber<unknown>): void {
    if (!this.isIntercepted) return subscriber.next(item);
    const position = positionOf(item);
    if (position !== undefined)
      return this.afterItems(from ?? into, position, (at) => this.call.cursors?.onPosition(at));
    if (!this.hasCursors && isRecord(item) && item.options.cursor !== undefined) this.onFirstCursor();
    if (from) from.onValue(item);
    else subscriber.next(this.withReplyMetadata(item));
  }

  onPipeRead(stage: InterceptorStage, subscriber: Subscriber<unknown>): void {
    const follower = sinkBehind(subscriber);
    if (!(follower instanceof ChainEntry) || follower.chain === this) return;
    follower.from!.followed = stage;
    (this.followers ??= new Set()).add(follower);
    if (this.hasCursors) loseTrack(follower);
    subscriber.add(() => this.followers!.delete(follower) && this.call.isOver && this.reviewOrphans());
    afterTick(() => this.resume());
  }

  resume(): void {
    for (const entry of this.entries) entry.resume();
  }

  finish(): void {
    for (const entry of this.entries) entry.finish();
  }

  onStopped(): void {
    this.reviewOrphans();
  }

  /** An interceptor that has not unsubscribed either shares the source with other calls, or just never does. */
  reviewOrphans(): void {
    const { failure } = this.call;
    if (!failure || this.followers?.size) return this.resume();
    for (const entry of this.entries) entry.fail(failure);
  }

  private get isWanted(): boolean {
    const { call, followers } = this;
    if (call.ready) return true;
    if (followers?.size) return [...followers].some(({ ready }) => ready);
    // An interceptor may answer by itself, and leave the handler to run on.
    return call.isOver && !call.failure;
  }

  private newStage(outer: InterceptorStage | undefined): InterceptorStage {
    this.isIntercepted = true;
    return new InterceptorStage(this, outer);
  }

  /** What is no source is left for Nest to judge. */
  private collect(stage: InterceptorStage, result: unknown): unknown {
    if (isThenable(result)) return result.then((resolved) => this.collect(stage, resolved));
    if (!isSource(result)) return result;
    return new Observable((subscriber) => {
      stage.output = subscriber;
      stage.gate.open();
      new ChainEntry(result, this, stage, stage.outer).open(subscriber);
    });
  }

  /** Runs pipes and handler behind interceptors, which may lose interest before the handler has returned. */
  private async runHandler(handler: Handler, into: InterceptorStage | undefined): Promise<unknown> {
    const release = this.call.hold();
    try {
      const result = await handler();
      const source = sourceOf(result, this.call);
      return source ? this.enter(source, into) : result;
    } finally {
      release();
    }
  }

  /** A position passes no interceptor. If it can't wait for the items inside them, it becomes an unknown one. */
  private afterItems(stage: InterceptorStage | undefined, position: string, give: (position: string) => void): void {
    if (!this.hasCursors) this.onFirstCursor();
    if (!stage) return give(position);
    stage.gate.afterItems((areOut) => this.afterItems(stage.outer, areOut ? position : NO_PLACE, give));
  }

  /** Behind an interceptor that delays, the next item to be sent would be an earlier one than the handler means. */
  private withReplyMetadata(item: unknown): unknown {
    const entries = this.call.takeReplyMetadata();
    if (!entries) return item;
    const { data, options } = isRecord(item) ? item : new RSocketRecord(item);
    const joined: ItemOptions = {
      ...options,
      metadata: { ...entries, ...options.metadata },
      [REPLY_METADATA]: entries,
    };
    return new RSocketRecord(data, joined);
  }

  private onFirstCursor(): void {
    this.hasCursors = true;
    for (const follower of this.followers ?? []) loseTrack(follower);
  }
}

/** A follower has not started the run, so it could not go on from one of its cursors. */
function loseTrack({ chain: { call } }: ChainEntry): void {
  if (!call.cursors) return;
  call.warnOnce('has an interceptor that shares one run among calls, so a reconnection is a gap. Use a topic instead.');
  call.cursors.onPosition(NO_PLACE);
}

/** A stream that is relayed as it is keeps its cursors. */
function withCursors(source: Source<unknown>, call: RunningCall): Source<unknown> {
  if (call.cursors && source instanceof Inbound && !source.asRecords && !hasBrand(source, SUBSCRIPTION))
    call.warnOnce(
      'relays a stream without the option after, so a reconnection starts it again. Pass @Cursor() as after.',
    );
  return (source as Partial<Inbound<unknown>>).asRecords?.() ?? source;
}
