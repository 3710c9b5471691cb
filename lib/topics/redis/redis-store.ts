import type { Cluster, Redis } from 'ioredis';
import { aWhole, must, shaped, withMethods } from '../../messaging/options/check.js';
import type { TopicStore } from '../store.js';
import { RedisLogs } from './redis-logs.js';
import { topologyOf } from './topology.js';

export interface RedisStoreOptions {
  /** `redis://`, `rediss://` or the path of a Unix socket. */
  url?: string;
  /** In place of `url`: a `Redis` or a `Cluster` of ioredis. The store connects as it does, and leaves it alone. */
  client?: { duplicate(): unknown };
  /** Starts every key and channel. Default: `'rsocket:'`. */
  prefix?: string;
  /** How long `publish`, `end`, `delete` and `cursor` wait for Redis. Default: 10,000. */
  maxWaitMs?: number;
}

/** Redis remembers a writer's last batch for ten minutes. */
const MAX_WAIT_MS = 300_000;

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
  if (options.url?.[0] === 'r' && !isValidUrl(options.url)) throw new TypeError('Option url is not a valid URL.');
  const { url, client, prefix = 'rsocket:', maxWaitMs = 10_000 } = options;
  return {
    kind: 'redis',
    open: (historyOf, logger) =>
      new RedisLogs(topologyOf(url ?? (client as Redis | Cluster)), { prefix, maxWaitMs, historyOf, logger }),
  };
}

function isValidUrl(url: string): boolean {
  try {
    const { username, password } = new URL(url);
    // ioredis decodes these, which fails on a lone percent sign.
    decodeURIComponent(`${username}:${password}`);
    return true;
  } catch {
    return false;
  }
}
