import { type Cluster, Redis } from 'ioredis';
import { ClusterTopology } from './cluster.js';
import { OWN_WAYS, singleLayout, type Topology } from './layout.js';
import { SentinelTopology } from './sentinel.js';

/** The application's client only lends its settings. */
export function topologyOf(target: string | Redis | Cluster): Topology {
  if (typeof target !== 'string' && target.isCluster) return new ClusterTopology(target as Cluster);
  const client = typeof target === 'string' ? new Redis(target, { lazyConnect: true }) : (target as Redis);
  if (client.options.sentinels && !client.options.Connector) return new SentinelTopology(client);
  const layout = singleLayout({ name: 'redis', dial: () => client.duplicate(OWN_WAYS) });
  return { keyPrefix: client.options.keyPrefix ?? '', lookUp: async () => layout };
}
