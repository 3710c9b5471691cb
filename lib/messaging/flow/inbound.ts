import type { Observable, Subscriber, TeardownLogic } from 'rxjs';
import { logUnexpected, type RSocketLogger } from '../../protocol/settings.js';
import type { MetadataValues } from '../wire/metadata-names.js';
import { backpressureOf } from './backpressure.js';
import { GuardedObservable } from './guarded-observable.js';

/** An item together with the metadata that came with it. */
export interface InboundRecord<T> {
  readonly data: T;
  readonly metadata: MetadataValues;
  /** Its place in the stream, if the handler gave one. Save it, and start from it with the option `after`. */
  readonly cursor?: string;
}

/** What a reading gives: data, records, or records that are only a step on the way to data. */
export type Reading = 'data' | 'records' | 'data-via-records';

/** One reading of a stream, by either means. */
export interface Reader<T> extends AsyncIterator<T, undefined> {
  subscribe(subscriber: Subscriber<T>): TeardownLogic;
  return(): Promise<IteratorResult<T, undefined>>;
}

/**
 * Items from the peer. Subscribe to have them pushed as they come, or read them with `for await` to make the peer
 * wait for you. Unsubscribing or leaving the loop cancels.
 */
export class Inbound<T> extends GuardedObservable<T> implements AsyncIterable<T> {
  /** @internal Whether anybody has begun to read. */
  wasOpened = false;
  /** @internal Set on a stream that was asked for with cursors: the same items as records that a handler may give. */
  declare asRecords?: () => Inbound<unknown>;

  /** @internal */
  constructor(
    /** @internal */
    readonly newReader: (reading: Reading) => Reader<unknown>,
    logger: RSocketLogger,
  ) {
    super(subscribeTo, logger);
  }

  /** @internal Asks for the stream anew at each reading. `create` may give it later, or a reason why there is none. */
  static defer<T>(
    create: (use: (inbound: Inbound<T>) => void, fail: (error: unknown) => void) => void,
    logger: RSocketLogger,
  ): Inbound<T> {
    return new Inbound((reading) => {
      const reader = new LateReader();
      create(
        (inbound) => reader.resolve(inbound.open(reading)),
        (error) => reader.resolve(failingReader(error)),
      );
      return reader;
    }, logger);
  }

  /** @internal By this it is refused as data. */
  get [Symbol.toStringTag](): string {
    return 'Inbound';
  }

  [Symbol.asyncIterator](): AsyncIterator<T, undefined> {
    return this.open('data') as Reader<T>;
  }

  /** @internal What Babel's `for await` calls where the engine has no `Symbol.asyncIterator`, as Hermes may not. */
  '@@asyncIterator'(): AsyncIterator<T, undefined> {
    return this.open('data') as Reader<T>;
  }

  /** The same items, each with its metadata. */
  withMetadata(): Inbound<InboundRecord<T>> {
    return new Inbound(() => this.open('records'), this.logger);
  }

  /** @internal Changes each item in turn, and keeps the backpressure. An error ends the reading. */
  mapItems<U>(change: (data: T, metadata: MetadataValues) => Promise<U>): Inbound<U> {
    return new Inbound((reading) => {
      const source = this.open(reading === 'records' ? reading : 'data-via-records') as Reader<InboundRecord<T>>;
      return new MappedReader(source, reading !== 'data', ({ data, metadata }) => change(data, metadata), this.logger);
    }, this.logger);
  }

  private open(reading: Reading): Reader<unknown> {
    this.wasOpened = true;
    return this.newReader(reading);
  }
}

function subscribeTo<T>(this: Observable<T>, subscriber: Subscriber<T>): TeardownLogic {
  return ((this as Inbound<T>)[Symbol.asyncIterator]() as Reader<T>).subscribe(subscriber);
}

export const DONE: IteratorResult<never, undefined> = Object.freeze({ done: true, value: undefined });

export type Step = Promise<IteratorResult<unknown, undefined>>;

/** Stands in for a reader that may not be there yet. */
export class LateReader implements Reader<unknown> {
  private reader: Reader<unknown> | undefined;
  private readonly waiting: (() => void)[] = [];

  /** @param onCancel Hears that the reading has ended before there was a reader. */
  constructor(private readonly onCancel?: () => void) {}

  resolve(reader: Reader<unknown>): void {
    this.reader = reader;
    for (const task of this.waiting.splice(0)) task();
  }

  next(): Step {
    return this.reader?.next() ?? new Promise((resolve) => this.waiting.push(() => resolve(this.next())));
  }

  return(): Step {
    if (this.reader) return this.reader.return();
    return new Promise((resolve) => {
      this.waiting.unshift(() => resolve(this.return()));
      this.onCancel?.();
    });
  }

  subscribe(subscriber: Subscriber<unknown>): TeardownLogic {
    if (this.reader) return this.reader.subscribe(subscriber);
    this.waiting.push(() => subscriber.closed || subscriber.add(this.subscribe(subscriber)));
    return () => void (this.reader || this.onCancel?.());
  }
}

export function failingReader(error: unknown): Reader<unknown> {
  const done = Promise.resolve(DONE);
  let isOver = false;
  return {
    next: () => (isOver ? done : ((isOver = true), Promise.reject(error))),
    return: () => ((isOver = true), done),
    subscribe: (subscriber) => subscriber.error(error),
  };
}

export class MappedReader<T> implements Reader<unknown> {
  constructor(
    private readonly source: Reader<InboundRecord<T>>,
    private readonly withMetadata: boolean,
    private readonly change: (record: InboundRecord<T>) => unknown,
    private readonly logger: RSocketLogger,
  ) {}

  async next(): Step {
    const result = await this.source.next();
    if (result.done) return result;
    try {
      const data = await this.change(result.value);
      return { done: false, value: this.withMetadata ? { ...result.value, data } : data };
    } catch (error) {
      await this.source.return();
      throw error;
    }
  }

  return(): Step {
    return this.source.return();
  }

  subscribe(subscriber: Subscriber<unknown>): TeardownLogic {
    return forward(this, subscriber, this.logger);
  }
}

/** Subscribes to a reader by pulling from it. It is one loop, so all runs in the async context of the subscription. */
export function forward(
  reader: Reader<unknown>,
  subscriber: Subscriber<unknown>,
  logger: RSocketLogger,
): TeardownLogic {
  const loop = async (): Promise<void> => {
    const backpressure = backpressureOf(subscriber);
    while (!subscriber.closed) {
      let step: IteratorResult<unknown, undefined>;
      try {
        step = await reader.next();
      } catch (error) {
        return subscriber.error(error);
      }
      if (step.done) return subscriber.complete();
      subscriber.next(step.value);
      if (!subscriber.closed && backpressure?.isBackedUp)
        await new Promise<void>((resolve) => backpressure.whenClear(resolve));
    }
  };
  loop().catch((error: unknown) => logUnexpected(logger, 'A subscriber failed', error));
  return () => void reader.return();
}
