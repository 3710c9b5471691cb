import type { Subscriber } from 'rxjs';
import type { Source } from '../messaging/flow/source.js';
import { type SourceOwner, SourceReader } from '../messaging/flow/source-reader.js';
import type { RunningCall } from '../messaging/responder/route.js';
import type { Sink } from '../protocol/iterable-reader.js';
import { afterTick, nextTurn } from '../protocol/scheduler.js';
import type { Limits } from '../protocol/settings.js';
import type { InterceptorStage } from './interceptor-stage.js';

/** What an entry needs of its chain. */
export interface EntryHost {
  readonly call: RunningCall;
  readonly entries: Set<ChainEntry>;
  /** Whether another item may go into this stage, or to the call if there is none. */
  admits(into: InterceptorStage | undefined): boolean;
  pass(item: unknown, entry: ChainEntry, subscriber: Subscriber<unknown>): void;
  /** Decides what becomes of the entries that are still read after the call's end. */
  reviewOrphans(): void;
}

type EntryState =
  | 'unread'
  | 'open'
  /** No more values are wanted. An Observable is given a tick to complete by itself. */
  | 'finishing'
  /** The source is stopped. The chain completes when it has cleaned up, or fails with what that throws. */
  | 'cleaning'
  | 'ended';

/** One source whose items enter a chain: the handler's, or the result of an interceptor. */
export class ChainEntry implements Sink<unknown>, SourceOwner {
  readonly reader: SourceReader;
  readonly startsUnread = true;
  private state: EntryState = 'unread';
  private subscriber: Subscriber<unknown> | undefined;
  private stopWaiting: (() => void) | undefined;

  /**
   * @param from The stage whose interceptor has given the source. Absent for the handler's.
   * @param into The stage that takes the items next. Absent where the call does.
   */
  constructor(
    source: Source<unknown>,
    readonly chain: EntryHost,
    readonly from: InterceptorStage | undefined,
    readonly into: InterceptorStage | undefined,
  ) {
    this.reader = new SourceReader(source, this, this, chain.call.scopes.capture(), !from);
  }

  get ready(): boolean {
    return this.state === 'open' && this.chain.admits(this.into);
  }

  /** Whether its items are new to the chain, and not on their way through it. */
  get isOrigin(): boolean {
    return !this.from || this.reader.isPulled;
  }

  get routeName(): string {
    return this.chain.call.routeName;
  }

  get limits(): Required<Limits> {
    return this.chain.call.limits;
  }

  get isLossy(): boolean {
    return this.chain.call.isLossy;
  }

  /** Nest subscribes within this turn, or not at all. */
  releaseIfUnread(): void {
    this.stopWaiting = this.chain.call.hold();
    nextTurn(() => this.state === 'unread' && this.end());
  }

  open(subscriber: Subscriber<unknown>): void {
    const { chain } = this;
    this.state = 'open';
    this.subscriber = subscriber;
    chain.entries.add(this);
    subscriber.add(() => this.end());
    this.reader.resume();
    if (chain.call.isOver) afterTick(() => chain.reviewOrphans());
    this.release();
  }

  resume(): void {
    if (this.state !== 'open') return;
    this.reader.resume();
    this.from?.followed?.onReady();
  }

  next(item: unknown): void {
    if (this.state === 'finishing') this.complete();
    else this.chain.pass(item, this, this.subscriber!);
  }

  complete(): void {
    this.from?.gate.close(true);
    this.subscriber!.complete();
  }

  error(error: unknown): void {
    if (this.state === 'finishing') {
      this.chain.call.onLateError(error);
      return this.complete();
    }
    this.from?.gate.close(false);
    this.subscriber!.error(error);
  }

  onLateError(error: unknown): void {
    if (this.state === 'cleaning') this.signal(() => this.error(error));
    else this.chain.call.onLateError(error);
  }

  finish(): void {
    if (this.state !== 'open' || !this.isOrigin) return;
    this.state = 'finishing';
    afterTick(() => this.state === 'finishing' && this.stopAndComplete());
  }

  /** Ends a source that no call reads any more, although an interceptor has not unsubscribed. */
  fail(error: Error): void {
    if (this.state === 'open' && this.isOrigin) this.signal(() => this.error(error));
  }

  private stopAndComplete(): void {
    const complete = (): void => this.signal(() => this.complete());
    if (!this.reader.isPulled) return complete();
    this.state = 'cleaning';
    const cleanup = this.reader.stop();
    this.chain.call.awaitCleanup(cleanup);
    if (cleanup && !cleanup.isBlocked) void cleanup.done.then(complete);
    else complete();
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
    this.from?.gate.close(false);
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
