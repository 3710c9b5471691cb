import type { Subscriber, TeardownLogic } from 'rxjs';
import { DONE, forward, Inbound, type Reader, type Step } from '../messaging/flow/inbound.js';
import type { RSocketRecord } from '../messaging/record.js';
import { SUBSCRIPTION } from '../node/reading-call.js';
import { hide } from '../protocol/errors.js';
import { TAKE } from '../protocol/iterable-reader.js';
import type { RSocketLogger } from '../protocol/settings.js';
import { toValue } from './content.js';
import type { ItemRecord } from './item.js';
import { type Subscription, TopicReader } from './topic-reader.js';

/** What `subscribe` gives. Each item is a record of the value, as `data`, and its cursor, as `options.cursor`. */
export interface TopicSubscription<T = unknown> extends AsyncIterable<RSocketRecord<T>> {
  /** Leaves out the values that fail the test, which may be async. The reader's cursor moves past them. */
  filter<U extends T>(test: (value: T) => value is U): TopicSubscription<U>;
  filter(test: (value: T) => unknown): TopicSubscription<T>;
  /** Changes each value, and keeps its cursor. The function may be async. */
  map<U>(change: (value: T) => U): TopicSubscription<Awaited<U>>;
}

interface Operator {
  readonly kind: 'filter' | 'map';
  readonly apply: (value: unknown) => unknown;
}

export function toTopicSubscription<T>(subscription: Subscription, operators: Operator[] = []): TopicSubscription<T> {
  const { logger } = subscription;
  const inbound = new Inbound(() => {
    const reader = new TopicReader(subscription);
    return operators.length > 0 ? new OperatorReader(reader, operators, logger) : reader;
  }, logger);
  for (const kind of ['filter', 'map'] as const) {
    hide(inbound, kind, (apply: Operator['apply']) => {
      if (typeof apply !== 'function') throw new TypeError(`A subscription's ${kind}() takes a function.`);
      return toTopicSubscription(subscription, [...operators, { kind, apply }]);
    });
  }
  return hide(inbound, SUBSCRIPTION, true) as unknown as TopicSubscription<T>;
}

/** Takes each item through `filter` and `map`, one item at a time. An error of theirs ends the reading. */
class OperatorReader implements Reader<unknown> {
  private queue: Promise<unknown> | undefined;
  /** That of the last item that was given. */
  private lastCursor: string | undefined;

  constructor(
    private readonly source: TopicReader,
    private readonly operators: readonly Operator[],
    private readonly logger: RSocketLogger,
  ) {}

  next(): Step {
    const pull = (): Step => this.pull();
    return (this.queue = this.queue?.then(pull, pull) ?? pull());
  }

  return(): Step {
    return this.source.return();
  }

  subscribe(subscriber: Subscriber<unknown>): TeardownLogic {
    return forward(this, subscriber, this.logger);
  }

  private async pull(): Step {
    const { source } = this;
    for (let hasSkipped = false; ; hasSkipped = true) {
      let record = source[TAKE]();
      if (!record && hasSkipped) source.announceSkipped(this.lastCursor);
      record ??= (await source.next()).value as ItemRecord | undefined;
      if (!record) return DONE;
      try {
        const value = await this.applyUntilEnd(record);
        if (value) return { done: false, value };
      } catch (error) {
        await source.return();
        throw error;
      }
    }
  }

  /** A function that never settles must not keep an ended reading open. */
  private applyUntilEnd(record: ItemRecord): Promise<object | undefined> {
    return new Promise((resolve, reject) => {
      this.source.onEnd = () => resolve(undefined);
      this.apply(record).then(resolve, reject);
    });
  }

  /** A record that is only filtered stays as it is, so it is still encoded once for all readers. */
  private async apply(record: ItemRecord): Promise<object | undefined> {
    const item = record.shared!;
    let value = toValue(item.content);
    let isChanged = false;
    for (const { kind, apply } of this.operators) {
      const result = await apply(value);
      if (kind === 'filter' && !result) return undefined;
      if (kind === 'map') [value, isChanged] = [result, true];
    }
    if (value === undefined)
      throw new TypeError("A subscription's map() gave undefined. To drop a value, use filter().");
    this.lastCursor = item.cursor;
    return isChanged ? item.toRecord(value) : record;
  }
}
