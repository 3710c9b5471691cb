import { Logger } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { movingError } from '../messaging/cursors.js';
import { GuardedObservable } from '../messaging/flow/guarded-observable.js';
import { aBoolean, aFunction, anything, aString, aWhole, must, oneOf } from '../messaging/options/check.js';
import { shaped, typeOr, withMethods } from '../messaging/options/check.js';
import type { Telemetry, TopicEvent } from '../messaging/telemetry.js';
import { NODE_SCOPES } from '../node/async-scopes.js';
import { onTopicsMade } from '../node/reading-call.js';
import { RSocketError } from '../protocol/errors.js';
import type { RSocketLogger } from '../protocol/settings.js';
import { toContent } from './content.js';
import { Feed, type FeedHost } from './feed.js';
import { checkHistory, type History, historyFrom, type HistoryOf } from './history.js';
import { MEMORY_STORE } from './memory-store.js';
import { cursorPrefixOf } from './position.js';
import { RecentItems } from './recent-items.js';
import { type Start, startAfter, startNow } from './start.js';
import { type Ending, HEAD_ONLY, type Logs, type StoreStatus, type TopicStore } from './store.js';
import { type TopicSubscription, toTopicSubscription } from './topic-subscription.js';

export interface TopicsOptions {
  /** Default: this process's memory. */
  store?: TopicStore;
  /** What is kept of each topic, for readers that are slow or come back. A function gives it for each name. */
  history?: History | ((topic: string) => History | undefined);
  /** Default: Nest's. */
  logger?: RSocketLogger;
  /** What `openTelemetry()` of `nestjs-rsocket/otel` gives. It counts publishes, readers and gaps. */
  telemetry?: Telemetry;
}

export interface SubscribeOptions {
  /** Starts after this cursor. Default: as `last` or `from` says, or else at the present. */
  after?: string | null;
  /** Starts with so many of the newest items, or with as many as there are. */
  last?: number;
  /** Starts with the topic's first item. If that is no longer kept, it is a gap. */
  from?: 'start';
  /** A reader that is behind skips to the newest item. */
  latest?: boolean;
  /** Items have no cursors, and a reader that has missed some goes on at the present. `after` is ignored. */
  volatile?: boolean;
  /** At a gap, the reading goes on at the present, once this function has finished. */
  onGap?: () => unknown;
  /** Ends the reading with its reason. Default: the end of the call whose handler reads. */
  signal?: AbortSignal;
}

const MAX_NAME_BYTES = 512;

const checkOptions = shaped<TopicsOptions>({
  store: must('what redisStore() gives', (store) => typeof (store as TopicStore | null)?.open === 'function'),
  history: typeOr('function', checkHistory),
  logger: withMethods('error', 'warn'),
  telemetry: must('what openTelemetry() gives', (given) => typeof (given as Telemetry | null)?.onTopic === 'function'),
});
const checkSubscribing = shaped<SubscribeOptions>({
  after: anything,
  last: aWhole(0),
  from: oneOf('start'),
  latest: aBoolean,
  volatile: aBoolean,
  onGap: aFunction,
  signal: withMethods('addEventListener'),
});
const checkEnding = shaped<Ending>({ error: aString });

/** Named logs that any process publishes to, and that each reader follows at its own pace. */
export class Topics {
  /** Whether the store can be used. A subscriber gets the present status as soon as it is known, and then each change. */
  readonly status: Observable<StoreStatus>;
  readonly #logs: Logs;
  readonly #historyOf: HistoryOf;
  readonly #logger: RSocketLogger;
  readonly #report: (event: TopicEvent) => void;
  readonly #feeds = new Map<string, Feed>();
  readonly #host: FeedHost;
  #closing: Promise<void> | undefined;

  constructor(options: TopicsOptions = {}) {
    checkOptions(options, '');
    const { store = MEMORY_STORE, logger = new Logger(Topics.name), telemetry } = options;
    this.#historyOf = historyFrom(options.history);
    const logs = (this.#logs = store.open(this.#historyOf, logger));
    this.#logger = logger;
    this.#report = (event) => telemetry?.onTopic?.(event);
    this.#host = { logs, recent: new RecentItems(), onIdle: ({ topic }) => this.#feeds.delete(topic) };
    this.status = new GuardedObservable((subscriber) => outsideCalls(() => logs.status.subscribe(subscriber)), logger);
    onTopicsMade();
  }

  /** Resolves with the item's cursor once it is stored. The value is bytes, plain data, or anything with `toJSON`. */
  async publish(topic: string, value: unknown): Promise<string> {
    try {
      this.#check(topic);
      const content = toContent(value);
      const position = await outsideCalls(() => this.#logs.append(topic, content));
      this.#report('published');
      return cursorPrefixOf(topic) + position;
    } catch (error) {
      this.#report('publish-failed');
      throw error;
    }
  }

  /** Readers get every item and then complete, or fail with `error`. The first ending holds, and `publish` is refused. */
  async end(topic: string, options: Ending = {}): Promise<void> {
    this.#check(topic);
    if (options instanceof Error) throw new TypeError("To end a topic with an error, pass { error: 'its message' }.");
    checkEnding(options, '');
    await outsideCalls(() => this.#logs.end(topic, { error: options.error }));
  }

  /** Removes a topic's items and its ending. Its readers get a gap, and its name can be used again. */
  async delete(topic: string): Promise<void> {
    this.#check(topic);
    await outsideCalls(() => this.#logs.delete(topic));
  }

  /** The present position. Take it before loading a snapshot, and subscribe after it. */
  async cursor(topic: string): Promise<string> {
    this.#check(topic);
    return cursorPrefixOf(topic) + (await outsideCalls(() => this.#logs.read(topic, HEAD_ONLY))).head;
  }

  /** For a handler to return. Each item is a record of the value, as `data`, and its cursor, as `options.cursor`. */
  subscribe<T = unknown>(topic: string, options: SubscribeOptions = {}): TopicSubscription<T> {
    checkName(topic);
    checkSubscribing(options, '');
    const { last, from, latest = false, volatile: isVolatile = false, onGap, signal } = options;
    if (last !== undefined && from !== undefined) throw new TypeError('Options last and from exclude each other.');
    const after = isVolatile || options.after === null || options.after === '' ? undefined : options.after;
    return toTopicSubscription({
      after,
      latest,
      isVolatile,
      needsAll: from === 'start',
      onGap,
      signal,
      logger: this.#logger,
      start: after === undefined ? this.#startNow(topic, from ?? last ?? 0) : startAfter(topic, after),
      feed: () => this.#feedOf(topic),
      restart: () => this.#startNow(topic, 0),
      report: this.#report,
    });
  }

  /** Ends all subscriptions, waits for what is being published, and closes the store's connections. */
  close(): Promise<void> {
    this.#closing ??= this.#logs.close();
    for (const feed of this.#feeds.values()) feed.failAll(closedError());
    return this.#closing;
  }

  #check(topic: string): void {
    checkName(topic);
    if (this.#closing) throw new Error('The topics are closed.');
  }

  #feedOf(topic: string): Feed {
    if (this.#closing) throw closedError();
    let feed = this.#feeds.get(topic);
    if (!feed) this.#feeds.set(topic, (feed = outsideCalls(() => new Feed(topic, this.#historyOf(topic), this.#host))));
    return feed;
  }

  #startNow(topic: string, back: number | 'start'): Start {
    if (this.#closing) return { kind: 'fixed', find: () => Promise.reject(closedError()) };
    return outsideCalls(() => startNow(this.#logs, topic, back));
  }
}

function closedError(): RSocketError {
  return movingError('The server is closing. Subscribe again.');
}

/** A name often comes from a route, so the error is for the caller. */
function checkName(topic: unknown): void {
  if (typeof topic === 'string' && /^[^\p{Cc}\p{Cs}]+$/u.test(topic) && Buffer.byteLength(topic) <= MAX_NAME_BYTES)
    return;
  throw new RSocketError(`A topic's name must be text of 1 to ${MAX_NAME_BYTES} bytes, without control characters.`);
}

/** Timers and connections outlive the call that caused them, and must not keep its async context. */
function outsideCalls<T>(task: () => T): T {
  let result: T;
  NODE_SCOPES.fresh().run(() => (result = task()));
  return result!;
}
