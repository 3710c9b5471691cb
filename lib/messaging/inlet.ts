import type { Subscriber, TeardownLogic } from 'rxjs';
import { Queue } from '../protocol/queue.js';
import type { Reader, Reading } from './inbound.js';
import type { MetadataValues } from './wire/metadata-names.js';

/** Where an inlet's items come from. */
export interface Upstream {
  /** The reader has arrived. */
  onRead(): void;
  request(n: number): void;
  cancel(): void;
  /** Counts items that wait for the reader. */
  hold(bytes: number): void;
  release(bytes: number): void;
}

export type Consumer = Pick<Subscriber<unknown>, 'next' | 'complete' | 'error' | 'closed'>;

interface Held {
  readonly data: unknown;
  readonly metadata: MetadataValues;
  readonly bytes: number;
}

interface Pull {
  resolve(result: IteratorResult<unknown, undefined>): void;
  reject(error: unknown): void;
}

/** Until an item's size is known, a reader that may hold items back asks for no more than the default limits can hold. */
const TRIAL_WINDOW = 2;
const USUAL_WINDOW = 32;
const MAX_WINDOW = 1024;
/** The default window holds about this much, so that large items are asked for a few at a time. */
const WINDOW_BYTES = 4 * 1024 * 1024;
const DONE: IteratorResult<never, undefined> = Object.freeze({ done: true, value: undefined });

/** Brings a stream's items to their one reader, and asks for more as they are read. */
export class Inlet implements Reader<unknown> {
  reading: Reading = 'data';
  /** How many items may be asked for and unread. */
  window: number;
  /** No more items will come. */
  isEnded = false;
  private isRead = false;
  private unread: number;
  private largestBytes = 1;
  /** Whether the reader has had to wait since the last refill. Only then is a larger window of use. */
  private wasStarved = false;
  /** Every reader waits for the first item, so that says nothing. */
  private hasRefilled = false;
  private subscriber: Consumer | undefined;
  private held: Queue<Held> | undefined;
  private pulls: Queue<Pull> | undefined;
  private failure: { error: unknown } | undefined;

  /** The upstream asks for the first `window` items itself. */
  constructor(
    private readonly upstream: Upstream,
    private readonly prefetch: number | undefined,
  ) {
    this.unread = this.window = prefetch ?? TRIAL_WINDOW;
  }

  /** @param credited False for the item that opens a channel, which needs no credit. */
  push(data: unknown, metadata: MetadataValues, bytes: number, credited = true): void {
    if (this.isEnded) return;
    if (!credited) this.unread++;
    if (bytes > this.largestBytes) this.largestBytes = bytes;
    if (this.subscriber) {
      this.subscriber.next(this.present(data, metadata));
      this.wasStarved = true;
      this.refill();
    } else if (this.pulls?.size) {
      this.pulls.shift()!.resolve({ done: false, value: this.present(data, metadata) });
      this.wasStarved ||= this.hasRefilled;
      this.refill();
    } else {
      (this.held ??= new Queue()).push({ data, metadata, bytes });
      this.upstream.hold(bytes);
    }
  }

  /** Items that are held are still read first. */
  end(failure?: { error: unknown }): void {
    if (this.isEnded) return;
    this.isEnded = true;
    this.failure = failure;
    if (this.subscriber) this.finish(this.subscriber);
    while (this.pulls?.size) this.settle(this.pulls.shift()!);
  }

  /** Ends at once, without the items that are held. */
  abort(error: unknown): void {
    if (!this.isEnded || this.held?.size) this.failure = { error };
    this.discard();
    this.end(this.failure);
  }

  subscribe(subscriber: Subscriber<unknown>): TeardownLogic {
    // Added first, so that a subscriber who leaves during the first items cancels too.
    subscriber.add(() => this.cancel());
    this.connect(subscriber);
  }

  /** For a subscriber, which holds nothing back, before the first credit has gone out. */
  skipTrial(): void {
    if (this.subscriber) this.unread = this.window = this.prefetch ?? USUAL_WINDOW;
  }

  connect(subscriber: Consumer): void {
    while (this.held?.size && !subscriber.closed) subscriber.next(this.take());
    this.subscriber = subscriber;
    if (this.isEnded) this.finish(subscriber);
    else this.begin();
  }

  next(): Promise<IteratorResult<unknown, undefined>> {
    if (this.held?.size) {
      this.begin();
      return Promise.resolve({ done: false, value: this.take() });
    }
    return new Promise((resolve, reject) => {
      if (this.isEnded) return this.settle({ resolve, reject });
      (this.pulls ??= new Queue()).push({ resolve, reject });
      this.begin();
    });
  }

  return(): Promise<IteratorResult<unknown, undefined>> {
    this.cancel();
    return Promise.resolve(DONE);
  }

  private begin(): void {
    if (this.isRead) return;
    this.isRead = true;
    this.upstream.onRead();
  }

  private cancel(): void {
    this.subscriber = this.failure = undefined;
    this.discard();
    if (this.isEnded) return;
    this.end();
    this.upstream.cancel();
  }

  private discard(): void {
    while (this.held?.size) this.upstream.release(this.held.shift()!.bytes);
  }

  private take(): unknown {
    const { data, metadata, bytes } = this.held!.shift()!;
    this.upstream.release(bytes);
    this.refill();
    return this.present(data, metadata);
  }

  private present(data: unknown, metadata: MetadataValues): unknown {
    return this.reading === 'data' ? data : { data, metadata };
  }

  private refill(): void {
    if (this.isEnded || this.window === Infinity) return;
    if (this.prefetch === undefined) {
      this.window = Math.min(Math.max(this.window, USUAL_WINDOW), Math.ceil(WINDOW_BYTES / this.largestBytes));
    }
    // A peer that ignores credit must not earn more by it.
    if (this.unread > 0) this.unread--;
    if (this.unread > this.window / 2) return;
    if (this.wasStarved) this.grow();
    this.wasStarved = false;
    this.hasRefilled = true;
    const n = this.window - this.unread;
    this.unread = this.window;
    this.upstream.request(n);
  }

  private grow(): void {
    const larger = this.window * 2;
    if (this.prefetch === undefined && larger <= MAX_WINDOW && larger * this.largestBytes <= WINDOW_BYTES) {
      this.window = larger;
    }
  }

  private finish(subscriber: Consumer): void {
    if (this.failure) subscriber.error(this.failure.error);
    else subscriber.complete();
  }

  private settle(pull: Pull): void {
    const { failure } = this;
    this.failure = undefined;
    if (failure) pull.reject(failure.error);
    else pull.resolve(DONE);
  }
}
