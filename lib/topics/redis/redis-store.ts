import { randomUUID } from 'node:crypto';
import type { Cluster, Redis } from 'ioredis';
import { BoundedCache } from '../../messaging/bounded-cache.js';
import { aWhole, must, shaped, withMethods } from '../../messaging/options/check.js';
import type { RSocketLogger } from '../../protocol/settings.js';
import { type Position, randomStart } from '../position.js';
import type { Content, Entry, History, Logs, Page, Query, TopicStore, Watcher } from '../store.js';
import { lifetimeOf } from '../store.js';
import { Batches } from './batches.js';
import { type Argument, Commands } from './commands.js';
import { dialerFor } from './dialer.js';
import { Notices } from './notices.js';
import { APPEND, READ } from './scripts.js';

export interface RedisStoreOptions {
  /** `redis://`, `rediss://` or the path of a Unix socket. */
  url?: string;
  /** In place of `url`: a `Redis` or a `Cluster` of ioredis. The store connects as it does, and leaves it alone. */
  client?: { duplicate(): unknown };
  /** Starts every key and channel. Default: `'rsocket:'`. */
  prefix?: string;
  /** How long `publish` and `cursor` wait for Redis. Default: 10,000. */
  maxWaitMs?: number;
}

/** Redis remembers a writer's last batch for ten minutes. */
const MAX_WAIT_MS = 300_000;
const WITNESSED_TOPICS = 4096;

const checkOptions = shaped<RedisStoreOptions>({
  url: must('a URL that starts with redis:// or rediss://, or a path', (url) =>
    /^(rediss?:\/\/.|\/)/.test(String(url)),
  ),
  client: withMethods('duplicate', 'callBuffer'),
  prefix: must('text without braces', (prefix) => typeof prefix === 'string' && !/[{}]/.test(prefix)),
  maxWaitMs: aWhole(1, MAX_WAIT_MS),
});

/** Keeps topics in Redis Streams, of Redis 6.2 or later or of Valkey. It connects at its first use. */
export function redisStore(options: RedisStoreOptions): TopicStore {
  checkOptions(options, '');
  if ((options.url === undefined) === (options.client === undefined))
    throw new TypeError('redisStore needs either the option url or the option client.');
  // Node's own error would show the password.
  if (options.url?.[0] === 'r' && !URL.canParse(options.url)) throw new TypeError('Option url is not a valid URL.');
  return { kind: 'redis', open: (history, logger) => new RedisLogs(options, history, logger) };
}

class RedisLogs implements Logs {
  private readonly commands: Commands;
  private readonly notices: Notices;
  private readonly batches: Batches;
  private readonly prefix: string;
  private readonly maxWaitMs: number;
  private readonly writer = randomUUID();
  private batchCount = 0;
  /** What this process has published last. A Redis that no longer has it has gone back in time. */
  private readonly published = new BoundedCache<string, Position>(WITNESSED_TOPICS);

  constructor(
    { url, client, prefix = 'rsocket:', maxWaitMs = 10_000 }: RedisStoreOptions,
    private readonly history: Required<History>,
    logger: RSocketLogger,
  ) {
    const dialer = dialerFor(url ?? (client as Redis | Cluster));
    this.prefix = prefix;
    this.maxWaitMs = maxWaitMs;
    this.commands = new Commands(dialer, logger);
    this.notices = new Notices(dialer);
    this.batches = new Batches((topic, contents, waitMs) => this.store(topic, contents, waitMs), maxWaitMs);
  }

  async append(topic: string, content: Content): Promise<Position> {
    const position = await this.batches.add(topic, content);
    this.published.set(topic, position);
    // The readers of this process need not wait for Redis to tell them.
    this.notices.notify(this.keyOf(topic), position);
    return position;
  }

  async read(topic: string, { after = '', items, bytes, isWitness }: Query): Promise<Page> {
    const args = [...this.commonArgs(topic, isWitness ? after : undefined), after, items, bytes];
    const [head, ...members] = (await this.commands.run(READ, args, this.maxWaitMs)) as Buffer[];
    const entries: Entry[] = [];
    for (let at = 0; at < members.length; at += 4) {
      const [position, previous, kind, content] = members.slice(at, at + 4);
      entries.push({
        position: String(position),
        previous: String(previous),
        content: String(kind) === 'json' ? String(content) : new Uint8Array(content),
      });
    }
    return { head: String(head), entries };
  }

  watch(topic: string, watcher: Watcher): () => void {
    return this.notices.watch(this.keyOf(topic), watcher);
  }

  async close(): Promise<void> {
    await this.batches.settled();
    this.commands.close();
    this.notices.close();
  }

  private async store(topic: string, contents: Content[], waitMs: number): Promise<Position> {
    const args = [...this.commonArgs(topic), this.keyOf(topic), this.history.items, this.writer, ++this.batchCount];
    for (const content of contents) {
      if (typeof content === 'string') args.push('json', content);
      else args.push('bytes', Buffer.from(content.buffer, content.byteOffset, content.length));
    }
    return String(await this.commands.run(APPEND, args, waitMs));
  }

  private commonArgs(topic: string, known = this.published.get(topic) ?? ''): Argument[] {
    const key = this.keyOf(topic);
    return [key, `${key}:log`, lifetimeOf(this.history), this.history.ms, randomStart(), known];
  }

  /** The braces put both keys of a topic in one slot of a cluster. */
  private keyOf(topic: string): string {
    return `${this.prefix}{${topic.replace(/[%{}]/g, encodeURIComponent)}}`;
  }
}
