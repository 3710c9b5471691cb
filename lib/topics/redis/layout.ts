import type { ClusterOptions, Redis, RedisOptions } from 'ioredis';

/** What the store does itself: it knows what may be sent again, when to give up, and which names take the prefix. */
export const OWN_WAYS = {
  lazyConnect: true,
  enableOfflineQueue: false,
  enableReadyCheck: false,
  autoResendUnfulfilledCommands: false,
  autoResubscribe: false,
  enableAutoPipelining: false,
  maxRetriesPerRequest: 0,
  connectTimeout: 3000,
  disconnectTimeout: 200,
  commandTimeout: undefined,
  retryStrategy: () => null,
  keyPrefix: '',
  replyMapping: 'legacy',
} satisfies RedisOptions;

export interface Address {
  readonly host: string;
  readonly port: number;
}

/** A server that holds topics. */
export interface Master {
  readonly name: string;
  /** Makes a connection that is not open yet, and that never reconnects by itself. */
  dial(): Redis;
}

/** Which server holds which keys, at one moment. */
export interface Layout {
  readonly masters: readonly Master[];
  /** Nothing while a cluster has no master for the key's slot. */
  masterOf(key: string): Master | undefined;
  /** The server that a cluster's ASK reply names. */
  masterAt?(address: Address): Master;
}

/** One way of running Redis: a single server, Sentinel or Cluster. */
export interface Topology {
  /** The `keyPrefix` of the application's client. */
  readonly keyPrefix: string;
  /** How often to look again while all seems well, where a replaced master may not say so itself. */
  readonly pollMs?: number;
  /** Closes what it has opened when it settles, or when the signal aborts. */
  lookUp(signal: AbortSignal): Promise<Layout>;
}

export function nameOf({ host, port }: Address): string {
  return `${host}:${port}`;
}

export function singleLayout(master: Master): Layout {
  return { masters: [master], masterOf: () => master };
}

/** Applies the `natMap` of the application's client to an address that Redis has given. */
export function reachable(address: Address, natMap: ClusterOptions['natMap']): Address {
  return (typeof natMap === 'function' ? natMap(nameOf(address)) : natMap?.[nameOf(address)]) ?? address;
}
