import type { Subscriber, TeardownLogic } from 'rxjs';
import type { MemoryBudget } from '../../protocol/memory/budget.js';
import { Queue } from '../../protocol/queue.js';
import { footprintOf } from '../codecs/footprint.js';
import { type MetadataValues, NO_VALUES } from '../wire/metadata-names.js';
import { type Backpressure, backpressureOf } from './backpressure.js';
import { CreditWindow } from './credit-window.js';
import { DONE, type Reader, type Reading } from './inbound.js';

/** The stream that a receiver's items come from. */
export interface ItemOrigin {
  /** The reader has arrived. */
  onRead(): void;
  request(n: number): void;
  cancel(): void;
  /** Counts items that wait for the reader. */
  hold(bytes: number, footprint: number): void;
  release(bytes: number, footprint: number): void;
  /** The reader's code has thrown, as a `finalize()` may. */
  onReaderError(error: unknown): void;
}

export type Consumer = Pick<Subscriber<unknown>, 'next' | 'complete' | 'error' | 'closed'>;

/** What an item's metadata says. */
interface ItemEnvelope {
  readonly values: MetadataValues;
  readonly cursor: string | undefined;
}

interface Held {
  readonly data: unknown;
  readonly envelope: ItemEnvelope | undefined;
  readonly bytes: number;
  readonly footprint: number;
}

interface Pull {
  resolve(result: IteratorResult<unknown, undefined>): void;
  reject(error: unknown): void;
}

/** An item's entry in the queue, and its metadata. */
const HELD_BYTES = 128;

/** Hands a stream's items to their one reader, a subscriber or a loop, and asks for more as they are read. */
export class ItemReceiver implements Reader<unknown> {
  reading: Reading = 'data';
  /** Whether a loop pulls for a subscriber that never makes it wait. */
  isPulledAtOnce = false;
  /** The origin asks for the first items itself, as many as `window.open` gives. */
  readonly window: CreditWindow;
  /** Once it is `'ended'` no more items come, but those that are held can still be read. */
  private state: 'unread' | 'reading' | 'ended' = 'unread';
  private subscriber: Consumer | undefined;
  /** Of the stream that the subscriber passes its items on to. */
  private backpressure: Backpressure | undefined;
  /** Credit that is kept back while that stream is backed up. */
  private owed = 0;
  private held: Queue<Held> | undefined;
  private pulls: Queue<Pull> | undefined;
  private failure: { error: unknown } | undefined;

  constructor(
    private readonly origin: ItemOrigin,
    prefetch: number | undefined,
    private readonly budget: MemoryBudget,
  ) {
    this.window = new CreditWindow(prefetch);
  }

  get isEnded(): boolean {
    return this.state === 'ended';
  }

  /** Whether the reader takes every item as it comes. */
  get isEager(): boolean {
    return this.subscriber ? !this.backpressure : this.isPulledAtOnce;
  }

  /** @param bytes As the item was encoded. */
  push(data: unknown, envelope: ItemEnvelope | undefined, bytes: number): void {
    if (this.isEnded) return;
    const footprint = this.isEager ? 0 : HELD_BYTES + footprintOf(data, bytes, this.budget);
    this.window.onArrival(bytes, footprint);
    if (this.subscriber) {
      this.deliver(this.subscriber, this.present(data, envelope));
      this.refill(true);
    } else if (this.pulls?.size) {
      this.pulls.shift()!.resolve({ done: false, value: this.present(data, envelope) });
      this.refill(true);
    } else {
      (this.held ??= new Queue()).push({ data, envelope, bytes, footprint });
      this.origin.hold(bytes, footprint);
    }
  }

  /** Items that are held are still read first. */
  end(failure?: { error: unknown }): void {
    if (this.isEnded) return;
    this.state = 'ended';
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
    this.backpressure = backpressureOf(subscriber);
    this.connect(subscriber);
  }

  connect(subscriber: Consumer): void {
    while (this.held?.size && !subscriber.closed) this.deliver(subscriber, this.take());
    this.subscriber = subscriber;
    if (this.isEnded) this.finish(subscriber);
    else this.begin();
    this.askIfIdle();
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
      this.askIfIdle();
    });
  }

  return(): Promise<IteratorResult<unknown, undefined>> {
    this.cancel();
    return Promise.resolve(DONE);
  }

  private begin(): void {
    if (this.state !== 'unread') return;
    this.state = 'reading';
    this.origin.onRead();
  }

  private cancel(): void {
    this.subscriber = this.failure = undefined;
    this.discard();
    if (this.isEnded) return;
    this.end();
    this.origin.cancel();
  }

  private discard(): void {
    for (let item; (item = this.held?.shift());) this.origin.release(item.bytes, item.footprint);
  }

  private take(): unknown {
    const { data, envelope, bytes, footprint } = this.held!.shift()!;
    this.origin.release(bytes, footprint);
    this.refill(false);
    return this.present(data, envelope);
  }

  private present(data: unknown, envelope: ItemEnvelope | undefined): unknown {
    if (this.reading === 'data') return data;
    const { values: metadata = NO_VALUES, cursor } = envelope ?? {};
    return cursor === undefined ? { data, metadata } : { data, metadata, cursor };
  }

  private refill(wasAwaited: boolean): void {
    if (this.isEnded) return;
    const isBackedUp = this.backpressure?.isBackedUp;
    const isAwaited = this.subscriber !== undefined || Boolean(this.pulls?.size);
    const more = this.window.onRead(wasAwaited && !isBackedUp) || (isAwaited ? this.window.onAwait() : 0);
    if (more === 0) return;
    if (!isBackedUp) return this.origin.request(more);
    if (this.owed === 0) this.backpressure!.whenClear(() => this.grantOwed());
    this.owed += more;
  }

  /** Where memory was short, nothing was asked for ahead. */
  private askIfIdle(): void {
    if (!this.isEnded && this.window.onAwait() > 0) this.origin.request(1);
  }

  private grantOwed(): void {
    if (!this.isEnded) this.origin.request(this.owed);
    this.owed = 0;
  }

  private deliver(subscriber: Consumer, item: unknown): void {
    try {
      subscriber.next(item);
    } catch (error) {
      this.origin.onReaderError(error);
    }
  }

  private finish(subscriber: Consumer): void {
    try {
      if (this.failure) subscriber.error(this.failure.error);
      else subscriber.complete();
    } catch (error) {
      this.origin.onReaderError(error);
    }
  }

  private settle(pull: Pull): void {
    const { failure } = this;
    this.failure = undefined;
    if (failure) pull.reject(failure.error);
    else pull.resolve(DONE);
  }
}
