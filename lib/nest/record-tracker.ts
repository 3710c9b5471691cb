import type { Observer } from 'rxjs';
import { type CallOptions, isRecord } from '../messaging/record.js';
import type { MetadataValues } from '../messaging/wire/metadata-names.js';
import { Queue } from '../protocol/queue.js';

interface Item {
  readonly data: unknown;
  readonly options: CallOptions | undefined;
  /** What `setReplyMetadata` had set when it entered. If it is dropped, that goes with the next. */
  readonly metadata?: MetadataValues | undefined;
}

const PLAIN: Item = { data: undefined, options: undefined };
/** An interceptor that drops everything must not make the list grow for good. */
const MAX_ITEMS = 65_536;
/** How far to look for an object that has come through untouched. */
const LOOK_AHEAD = 256;

/**
 * Takes records apart before interceptors, so that a serializer sees their data, and finds each one's options again
 * behind them: by the moment at which a value comes out, else by its identity, else by its order.
 */
export class RecordTracker {
  /** Whether a value has come out while an item was entering, so that no interceptor delays. */
  hasSeenImmediate = false;
  /** How the last value was matched: for sure, as one of several, or not at all since its item had given one already. */
  lastMatch: 'sure' | 'guess' | 'extra' = 'sure';
  private matched: Item | undefined;
  /** The item that is entering now. A value that comes out meanwhile is made of it. */
  private entering: Item | undefined;
  /** Those that are inside, from the first record on. */
  private items: Queue<Item> | undefined;
  /** How many are inside before that one. */
  private plain = 0;
  private hasGoneByOrder = false;

  /** Whether items should enter one at a time, because an async interceptor could change their order. */
  get needsOrder(): boolean {
    return this.items !== undefined && !this.hasSeenImmediate;
  }

  /** At the end: the order that options were found by has turned out to have gaps. */
  get mayHaveErred(): boolean {
    return this.hasGoneByOrder && this.items!.size > 0;
  }

  /** Gives the value's data. */
  enter(value: unknown): unknown {
    return this.add(value, undefined) === PLAIN || !isRecord(value) ? value : value.data;
  }

  pass(value: unknown, metadata: MetadataValues | undefined, observer: Observer<unknown>): void {
    const item = (this.entering = this.add(value, metadata));
    try {
      observer.next(item === PLAIN ? value : item.data);
    } finally {
      this.entering = this.matched = undefined;
    }
  }

  /** The options of the item that a value was made of. */
  leave(value: unknown): CallOptions | undefined {
    const { entering, items } = this;
    this.lastMatch = 'sure';
    if (entering) {
      if (entering !== PLAIN && entering === this.matched) this.lastMatch = 'extra';
      this.matched = entering;
      this.hasSeenImmediate = true;
      this.plain = 0;
      return withMetadata(entering.options, this.takeUnsentMetadata());
    }
    const place = items && typeof value === 'object' ? items.findIndex(({ data }) => data === value, LOOK_AHEAD) : -1;
    if (place >= 0) {
      this.plain = 0;
      for (let dropped = 0; dropped < place; dropped++) items!.shift();
    } else if (this.plain > 0) {
      this.plain--;
      return undefined;
    } else if (items && items.size > 1) {
      this.hasGoneByOrder = true;
      this.lastMatch = 'guess';
    } else if (items?.size === 0 && !this.hasSeenImmediate) {
      this.lastMatch = 'extra';
    }
    const item = items?.shift();
    return withMetadata(item?.options, item?.metadata);
  }

  /** Of all the items that are inside, which are taken for dropped. */
  takeUnsentMetadata(): MetadataValues | undefined {
    let all: MetadataValues | undefined;
    for (let item; (item = this.items?.shift());) if (item.metadata) all = { ...all, ...item.metadata };
    return all;
  }

  private add(value: unknown, metadata: MetadataValues | undefined): Item {
    if (!this.items && !metadata && !isRecord(value)) {
      this.plain++;
      return PLAIN;
    }
    const item = isRecord(value)
      ? { data: value.data, options: value.options, metadata }
      : { data: value, options: undefined, metadata };
    const items = (this.items ??= new Queue());
    items.push(item);
    if (items.size > MAX_ITEMS) items.shift();
    return item;
  }
}

function withMetadata(options: CallOptions | undefined, metadata: MetadataValues | undefined): CallOptions | undefined {
  return metadata ? { ...options, metadata: { ...metadata, ...options?.metadata } } : options;
}
