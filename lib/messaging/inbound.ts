import { Observable, type Subscriber, type TeardownLogic } from 'rxjs';
import { Pump } from '../protocol/pump.js';
import type { MetadataValues } from './wire/metadata-names.js';

/** An item together with the metadata that came with it. */
export interface InboundRecord<T> {
  readonly data: T;
  readonly metadata: MetadataValues;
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
export class Inbound<T> extends Observable<T> implements AsyncIterable<T> {
  /** @internal */
  constructor(private readonly open: (reading: Reading) => Reader<unknown>) {
    super(subscribeTo);
  }

  /** @internal Asks for the stream anew at each reading. */
  static defer<T>(create: () => Inbound<T>): Inbound<T> {
    return new Inbound((reading) => create().open(reading));
  }

  [Symbol.asyncIterator](): AsyncIterator<T, undefined> {
    return this.open('data') as Reader<T>;
  }

  /** The same items, each with its metadata. */
  withMetadata(): Inbound<InboundRecord<T>> {
    return new Inbound(() => this.open('records'));
  }

  /** @internal Changes each item in turn, and keeps the backpressure. An error ends the reading. */
  mapItems<U>(change: (data: T, metadata: MetadataValues) => Promise<U>): Inbound<U> {
    return new Inbound((reading) => {
      const source = this.open(reading === 'records' ? reading : 'data-via-records');
      return mapReader(source as Reader<InboundRecord<T>>, reading !== 'data', change);
    });
  }
}

function subscribeTo<T>(this: Observable<T>, subscriber: Subscriber<T>): TeardownLogic {
  return ((this as Inbound<T>)[Symbol.asyncIterator]() as Reader<T>).subscribe(subscriber);
}

function mapReader<T>(
  source: Reader<InboundRecord<T>>,
  withMetadata: boolean,
  change: (data: T, metadata: MetadataValues) => Promise<unknown>,
): Reader<unknown> {
  const reader: Reader<unknown> = {
    async next() {
      const result = await source.next();
      if (result.done) return result;
      try {
        const { metadata } = result.value;
        const data = await change(result.value.data, metadata);
        return { done: false, value: withMetadata ? { data, metadata } : data };
      } catch (error) {
        await source.return();
        throw error;
      }
    },
    return: () => source.return(),
    subscribe(subscriber) {
      const outlet = {
        ready: true,
        next: (item: unknown) => subscriber.next(item),
        complete: () => subscriber.complete(),
        error: (error: unknown) => subscriber.error(error),
      };
      // Once the subscriber has left, an item that fails concerns nobody.
      const pump = new Pump({ [Symbol.asyncIterator]: () => reader }, outlet, () => undefined);
      pump.resume();
      return () => void pump.stop();
    },
  };
  return reader;
}
