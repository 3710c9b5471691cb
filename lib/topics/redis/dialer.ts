import { type Cluster, Redis, type RedisOptions } from 'ioredis';

/** What the store does itself: it knows what may be sent again, and when to give up. */
const OWN_WAYS = {
  lazyConnect: true,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  autoResubscribe: false,
  enableAutoPipelining: false,
  maxRetriesPerRequest: 0,
  connectTimeout: 3000,
  disconnectTimeout: 200,
  retryStrategy: () => null,
} satisfies RedisOptions;

/** Makes connections that are not open yet, and that never reconnect by themselves. */
export interface Dialer {
  forCommands(): Redis | Cluster;
  /** Throws while a cluster has no node that is known. */
  forNotices(): Redis;
}

export function dialerFor(target: string | Redis | Cluster): Dialer {
  if (typeof target === 'string') return plainDialer(() => new Redis(target, OWN_WAYS));
  if (!target.isCluster) return plainDialer(() => (target as Redis).duplicate(OWN_WAYS));
  const cluster = target as Cluster;
  let latest = cluster;
  return {
    forCommands: () =>
      (latest = cluster.duplicate([], {
        lazyConnect: true,
        enableOfflineQueue: false,
        enableAutoPipelining: false,
        scaleReads: 'master',
        clusterRetryStrategy: () => null,
      })),
    // Every node of a cluster hears every PUBLISH.
    forNotices() {
      const nodes = latest.nodes();
      if (nodes.length === 0) throw new Error('No node of the cluster is known.');
      return nodes[Math.floor(Math.random() * nodes.length)].duplicate(OWN_WAYS);
    },
  };
}

function plainDialer(create: () => Redis): Dialer {
  return { forCommands: create, forNotices: create };
}
