import type { Subscriber, TeardownLogic } from 'rxjs';
import { type Announcer, gapError, isGap, isMoving } from '../messaging/cursors.js';
import { DONE, forward, type Reader, type Step } from '../messaging/flow/inbound.js';
import type { TopicEvent } from '../messaging/telemetry.js';
import { announcerFor, type ReadingCall, readingCall } from '../node/reading-call.js';
import { whenAborted } from '../protocol/abort-listeners.js';
import { RSocketError } from '../protocol/errors.js';
import { TAKE, type Takeable } from '../protocol/iterable-reader.js';
import type { RSocketLogger } from '../protocol/settings.js';
import type { Feed, FeedReader } from './feed.js';
import { type Item, ItemRecord } from './item.js';
import { isBefore, type Position } from './position.js';
import type { Start } from './start.js';

/** What `subscribe` was asked for. */
export interface Subscription {
  readonly after: string | undefined;
  readonly latest: boolean;
  readonly isVolatile: boolean;
  /** Whether the reader takes its completion to mean that it has had the whole topic. */
  readonly needsAll: boolean;
  readonly onGap: (() => unknown) | undefined;
  readonly signal: AbortSignal | undefined;
  readonly logger: RSocketLogger;
  readonly start: Start;
  /** Throws if the topics are closed. */
  feed(): Feed;
  /** A start at the present, for going on after a gap. */
  restart(): Start;
  report(event: TopicEvent): void;
}

interface Pull {
  resolve(result: IteratorResult<unknown, undefined>): void;
  reject(error: unknown): void;
  next: Pull | undefined;
}

/** One reading of a topic. It holds a position, and no items. */
export class TopicReader implements Reader<unknown>, FeedReader, Takeable<ItemRecord> {
  /** Hears that the reading has ended, also while no pull waits. */
  onEnd: (() => void) | undefined;
  /** `'asking'` while the store is. Only a reader with a pull that waits asks. */
  private state: 'unread' | 'asking' | 'reading' | 'ended' = 'unread';
  private call: ReadingCall | undefined = readingCall();
  private announcer: Announcer | undefined;
  private feed: Feed | undefined;
  private position: Position = '';
  /** The feed's era in which the position was last known to be in the log. */
  private era = -1;
  /** Where the reader's caller has been told that it starts. */
  private startCursor: string | undefined;
  /** Kept while `last` may have to look again. */
  private start: Start | undefined;
  private pull: Pull | undefined;
  private failure: { error: unknown } | undefined;
  private stopListening: (() => void) | undefined;

  constructor(private readonly subscription: Subscription) {}

  [TAKE](): ItemRecord | undefined {
    const item = this.startCursor && !this.pull ? this.itemAtHand() : undefined;
    return item && this.pass(item);
  }

  next(): Step {
    return new Promise((resolve, reject) => {
      const pull: Pull = { resolve, reject, next: undefined };
      let last = this.pull;
      while (last?.next) last = last.next;
      if (last) last.next = pull;
      else this.pull = pull;
      if (this.state === 'unread') void this.ask(() => this.open());
      else this.wake();
    });
  }

  return(): Step {
    this.end(undefined);
    return Promise.resolve(DONE);
  }

  subscribe(subscriber: Subscriber<unknown>): TeardownLogic {
    return forward(this, subscriber, this.subscription.logger);
  }

  wake(): void {
    while (this.pull && this.state !== 'asking') {
      if (this.state === 'ended') {
        this.settleEnded();
        continue;
      }
      const feed = this.feed!;
      const item = this.itemAtHand();
      if (item) this.give(item);
      else if (this.position === feed.head) return this.onCaughtUp();
      // A reader may be ahead of the feed, which then has yet to wake it.
      else if (this.era === feed.era && !(feed.head && isBefore(this.position, feed.head))) return;
      else void this.ask(() => this.fetch());
    }
  }

  /** A reader that is no call's has nowhere to move to. It just ends, unless that would pass for the topic's own end. */
  fail(error: unknown): void {
    const endsQuietly = isMoving(error) && !this.call && !this.subscription.needsAll && !this.feed?.ending;
    this.end(endsQuietly ? undefined : { error });
  }

  /**
   * A filter has dropped all items up to the reader's position, so its caller's cursor may move there.
   * @param lastCursor That of the last item that the filter has passed, if there was one.
   */
  announceSkipped(lastCursor: string | undefined = this.startCursor): void {
    const { call } = this;
    if (!call?.path.call.cursors || !lastCursor || this.subscription.isVolatile || this.state !== 'reading') return;
    const running = call.path.call;
    call.path.afterItems(this.feed!.cursorPrefix + this.position, (position) =>
      running.scope.run(() => running.demand > 0 && running.cursors!.onSkipped(lastCursor, position)),
    );
  }

  private onCaughtUp(): void {
    const { ending } = this.feed!;
    this.onFound();
    if (ending) this.end(ending.error === undefined ? undefined : { error: new RSocketError(ending.error) });
  }

  private itemAtHand(): Item | undefined {
    const { latest } = this.subscription;
    const item = this.state === 'reading' ? this.feed!.peek(this.position, latest) : undefined;
    return latest && item && !isBefore(this.position, item.position) ? undefined : item;
  }

  private async ask(question: () => Promise<void>): Promise<void> {
    this.state = 'asking';
    try {
      await question().catch((error: unknown) => this.recover(error));
    } catch (error) {
      this.fail(error);
    }
    if (this.state === 'asking') this.state = 'reading';
    this.wake();
  }

  /** Goes on after a gap where the subscription allows that. Otherwise it throws the error. */
  private async recover(error: unknown): Promise<void> {
    const { subscription, start, position } = this;
    if (!isGap(error) || this.hasEnded) throw error;
    if (start?.kind === 'last') {
      await this.moveTo(start);
      if (this.position !== position) return;
    }
    if (!subscription.isVolatile) subscription.report('gap');
    if (!subscription.isVolatile && !subscription.onGap) throw error;
    // The present comes first, so that nothing falls between what the application loads and its next item.
    await this.moveTo(subscription.restart());
    if (!subscription.isVolatile && !this.hasEnded) await subscription.onGap!();
  }

  private get hasEnded(): boolean {
    return this.state === 'ended';
  }

  private async moveTo(start: Start): Promise<void> {
    this.start = start;
    this.position = (await start.find(() => !this.hasEnded)) ?? '';
    this.era = -1;
  }

  private async open(): Promise<void> {
    const { subscription } = this;
    // `Readable.from` opens it in the handler, and reads it later.
    const call = (this.call ??= readingCall());
    const signal =
      subscription.signal ?? (call?.through === 'generator' ? call.path.call.context.getSignal() : undefined);
    signal?.throwIfAborted();
    (this.feed = subscription.feed()).join(this);
    subscription.report('reader-opened');
    if (signal) this.stopListening = whenAborted(signal, () => this.end({ error: signal.reason }));
    if (!subscription.isVolatile) this.announcer = announcerFor(call, subscription.after);
    await this.moveTo(subscription.start);
    if (subscription.start.kind === 'present') this.announce();
  }

  private async fetch(): Promise<void> {
    const feed = this.feed!;
    const { era } = feed;
    const finding = await feed.fetch(this.position, this.subscription.latest);
    if (this.state === 'ended') return;
    if (finding === 'gap') throw gapError('the history no longer holds what follows');
    if (finding === 'nothing') this.onFound();
    else this.give(finding);
    this.era = era;
  }

  /** The position is in the log. */
  private onFound(): void {
    this.era = this.feed!.era;
    if (!this.startCursor) this.announce();
  }

  private announce(): void {
    this.startCursor = this.feed!.cursorPrefix + this.position;
    if (!this.hasEnded) this.announcer?.(this.startCursor);
    this.announcer = this.start = undefined;
  }

  private give(item: Item): void {
    this.onFound();
    this.takePull()?.resolve({ done: false, value: this.pass(item) });
  }

  private pass(item: Item): ItemRecord {
    this.position = item.position;
    return new ItemRecord(this.subscription.isVolatile ? item.withoutCursor : item);
  }

  private takePull(): Pull | undefined {
    const { pull } = this;
    this.pull = pull?.next;
    return pull;
  }

  private settleEnded(): void {
    const { failure } = this;
    const pull = this.takePull()!;
    const cursors = this.call?.path.call.cursors;
    this.failure = undefined;
    if (!failure) return pull.resolve(DONE);
    if (cursors && (isGap(failure.error) || isMoving(failure.error))) cursors.failure = failure.error as RSocketError;
    pull.reject(failure.error);
  }

  private end(failure: { error: unknown } | undefined): void {
    if (this.state === 'ended') return;
    this.state = 'ended';
    this.failure = failure;
    this.stopListening?.();
    this.feed?.leave(this);
    if (this.feed) this.subscription.report('reader-closed');
    this.onEnd?.();
    this.wake();
  }
}
