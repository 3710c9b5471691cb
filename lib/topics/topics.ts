import { Logger } from '@nestjs/common';
import { gapError, movingError } from '../messaging/cursors.js';
import { Inbound } from '../messaging/flow/inbound.js';
import { aBoolean, anything, aWhole, must, shaped, withMethods } from '../messaging/options/check.js';
import type { RSocketRecord } from '../messaging/record.js';
import { NODE_SCOPES } from '../node/async-scopes.js';
import { onTopicsMade, SUBSCRIPTION } from '../node/reading-call.js';
import { hide, RSocketError } from '../protocol/errors.js';
import { ignore } from '../protocol/promises.js';
import type { RSocketLogger } from '../protocol/settings.js';
import { toContent } from './content.js';
import { Feed, type FeedHost } from './feed.js';
import { MEMORY_STORE } from './memory-store.js';
import { cursorPrefixOf, type Position, positionIn } from './position.js';
import { RecentItems } from './recent-items.js';
import { type History, type Logs, type Query, renewalOf, type TopicStore } from './store.js';
import { StoreReader } from './store-reader.js';
import { type Subscription, TopicReader } from './topic-reader.js';

export interface TopicsOptions {
  /** Default: this process's memory. */
  store?: TopicStore;
  /** What is kept of each topic, for readers that are slow or come back. */
  history?: History;
  /** Default: Nest's. */
  logger?: RSocketLogger;
}

export interface SubscribeOptions {
  /** Starts after this cursor. Default: at the present. */
  after?: string | null;
  /** A reader that is behind skips to the newest item. */
  latest?: boolean;
  /** Ends the reading with its reason. Default: the end of the call whose handler reads. */
  signal?: AbortSignal;
}

const MAX_NAME_BYTES = 512;
/** Half as much again must fit a timer. */
const MAX_HISTORY_MS = 14 * 24 * 3600 * 1000;
const HEAD_ONLY: Query = { items: 0, bytes: 0 };

const checkOptions = shaped<TopicsOptions>({
  store: must('what redisStore() gives', (store) => typeof (store as TopicStore | null)?.open === 'function'),
  history: shaped<History>({ items: aWhole(1, 2 ** 31), ms: aWhole(1, MAX_HISTORY_MS) }),
  logger: withMethods('error', 'warn'),
});
const checkSubscribing = shaped<SubscribeOptions>({
  after: anything,
  latest: aBoolean,
  signal: withMethods('addEventListener'),
});

/** Named logs that any process publishes to, and that each reader follows at its own pace. */
export class Topics {
  readonly #logs: Logs;
  readonly #logger: RSocketLogger;
  readonly #feeds = new Map<string, Feed>();
  readonly #host: FeedHost;
  #closing: Promise<void> | undefined;

  constructor(options: TopicsOptions = {}) {
    checkOptions(options, '');
    const { store = MEMORY_STORE, logger = new Logger(Topics.name) } = options;
    const history = { items: options.history?.items ?? 1000, ms: options.history?.ms ?? 300_000 };
    const logs = (this.#logs = store.open(history, logger));
    this.#logger = logger;
    this.#host = {
      logs,
      store: new StoreReader(logs),
      recent: new RecentItems(history),
      renewalMs: renewalOf(history),
      onIdle: ({ topic }) => this.#feeds.delete(topic),
    };
    onTopicsMade();
  }

  /** Resolves with the item's cursor once it is stored. The value is plain data that JSON can hold, or bytes. */
  async publish(topic: string, value: unknown): Promise<string> {
    this.#check(topic);
    const content = toContent(value);
    return cursorPrefixOf(topic) + (await outsideCalls(() => this.#logs.append(topic, content)));
  }

  /** The present position. Take it before loading a snapshot, and subscribe after it. */
  async cursor(topic: string): Promise<string> {
    this.#check(topic);
    return cursorPrefixOf(topic) + (await outsideCalls(() => this.#logs.read(topic, HEAD_ONLY))).head;
  }

  /** For a handler to return. Each item is a record of the value, as `data`, and its cursor, as `options.cursor`. */
  subscribe<T = unknown>(topic: string, options: SubscribeOptions = {}): AsyncIterable<RSocketRecord<T>> {
    checkName(topic);
    checkSubscribing(options, '');
    const after = options.after === null || options.after === '' ? undefined : options.after;
    const subscription: Subscription = {
      after,
      latest: options.latest ?? false,
      signal: options.signal,
      logger: this.#logger,
      feed: () => this.#feedOf(topic),
      start: after === undefined ? this.#startNow(topic) : startAfter(topic, after),
    };
    return hide(new Inbound(() => new TopicReader(subscription), this.#logger), SUBSCRIPTION, true);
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
    if (!feed) this.#feeds.set(topic, (feed = outsideCalls(() => new Feed(topic, this.#host))));
    return feed;
  }

  /** The present is taken at once, so that what is published before the first read is not missed. */
  #startNow(topic: string): Subscription['start'] {
    const present = this.#closing ? undefined : outsideCalls(() => this.#logs.read(topic, HEAD_ONLY)).catch(ignore);
    return async (isWanted) => ((await present) || (await this.#host.store.read(topic, HEAD_ONLY, isWanted)))?.head;
  }
}

function startAfter(topic: string, cursor: unknown): () => Promise<Position> {
  const position = positionIn(cursor, cursorPrefixOf(topic));
  return async () => {
    if (position === undefined) throw gapError('that is of another topic, or of a later version');
    return position;
  };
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
