import type { Subscriber, TeardownLogic } from 'rxjs';
import { type Announcer, gapError, isGap, isMoving } from '../messaging/cursors.js';
import { DONE, forward, type Reader, type Step } from '../messaging/flow/inbound.js';
import { announcerFor, type ReadingCall, readingCall } from '../node/reading-call.js';
import { whenAborted } from '../protocol/abort-listeners.js';
import type { RSocketError } from '../protocol/errors.js';
import { TAKE, type Takeable } from '../protocol/iterable-reader.js';
import type { RSocketLogger } from '../protocol/settings.js';
import type { Feed, FeedReader } from './feed.js';
import { type Item, ItemRecord } from './item.js';
import { isBefore, type Position } from './position.js';

/** What `subscribe` was asked for. */
export interface Subscription {
  readonly after: string | undefined;
  readonly latest: boolean;
  readonly signal: AbortSignal | undefined;
  readonly logger: RSocketLogger;
  /** Throws if the topics are closed. */
  feed(): Feed;
  /** Rejects with a gap if `after` is not of this topic. Gives nothing once it is no longer wanted. */
  start(isWanted: () => boolean): Promise<Position | undefined>;
}

interface Pull {
  resolve(result: IteratorResult<unknown, undefined>): void;
  reject(error: unknown): void;
  next: Pull | undefined;
}

/** One reading of a topic. It holds a position, and no items. */
export class TopicReader implements Reader<unknown>, FeedReader, Takeable<ItemRecord> {
  /** `'asking'` while the store is. Only a reader with a pull that waits asks. */
  private state: 'unread' | 'asking' | 'reading' | 'ended' = 'unread';
  private call: ReadingCall | undefined = readingCall();
  private announcer: Announcer | undefined;
  private feed: Feed | undefined;
  private position: Position = '';
  /** The feed's era in which the position was last known to be in the log. */
  private era = -1;
  private hasStarted = false;
  private pull: Pull | undefined;
  private failure: { error: unknown } | undefined;
  private stopListening: (() => void) | undefined;

  constructor(private readonly subscription: Subscription) {}

  [TAKE](): ItemRecord | undefined {
    const item = this.hasStarted && !this.pull ? this.itemAtHand() : undefined;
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
      else if (this.position === feed.head) return this.onFound();
      // A reader may be ahead of the feed, which then has yet to wake it.
      else if (this.era === feed.era && !(feed.head && isBefore(this.position, feed.head))) return;
      else void this.ask(() => this.fetch());
    }
  }

  /** A reader that is no call's has nowhere to move to, and just ends. */
  fail(error: unknown): void {
    this.end(isMoving(error) && !this.call ? undefined : { error });
  }

  private itemAtHand(): Item | undefined {
    const { latest } = this.subscription;
    const item = this.state === 'reading' ? this.feed!.peek(this.position, latest) : undefined;
    return latest && item && !isBefore(this.position, item.position) ? undefined : item;
  }

  private async ask(question: () => Promise<void>): Promise<void> {
    this.state = 'asking';
    try {
      await question();
    } catch (error) {
      this.fail(error);
    }
    if (this.state === 'asking') this.state = 'reading';
    this.wake();
  }

  private async open(): Promise<void> {
    const { subscription } = this;
    // `Readable.from` opens it in the handler, and reads it later.
    const call = (this.call ??= readingCall());
    const signal =
      subscription.signal ?? (call?.through === 'generator' ? call.path.call.context.getSignal() : undefined);
    signal?.throwIfAborted();
    (this.feed = subscription.feed()).join(this);
    if (signal) this.stopListening = whenAborted(signal, () => this.end({ error: signal.reason }));
    this.announcer = announcerFor(call, subscription.after);
    this.position = (await subscription.start(() => this.state !== 'ended')) ?? '';
    if (subscription.after === undefined) this.announce();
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
    if (!this.hasStarted) this.announce();
  }

  private announce(): void {
    this.hasStarted = true;
    if (this.state !== 'ended') this.announcer?.(this.feed!.cursorPrefix + this.position);
    this.announcer = undefined;
  }

  private give(item: Item): void {
    this.onFound();
    this.takePull()?.resolve({ done: false, value: this.pass(item) });
  }

  private pass(item: Item): ItemRecord {
    this.position = item.position;
    return new ItemRecord(item);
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
    this.wake();
  }
}
