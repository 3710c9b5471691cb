import { Cluster, type ClusterOptions } from 'ioredis';
import { Topics, type TopicsOptions } from 'nestjs-rsocket';
import { redisStore, type RedisStoreOptions } from 'nestjs-rsocket/redis';
import { afterTest } from '../../support/cleanup.js';
import { recordingLogger } from '../../support/nest.js';
import { TcpProxy } from '../../support/proxy.js';
import { freePort, RedisServer } from '../../support/redis.js';
import { until } from '../../support/waiting.js';
import { follow, numbers } from '../../topics/support.js';

/** Gives the way to make the topics of one more process. They share a log. */
export function processesOn(defaults: RedisStoreOptions) {
  const logger = recordingLogger();
  const newTopics = (store = defaults, history?: TopicsOptions['history']) => {
    const topics = new Topics({ store: redisStore(store), history, logger });
    afterTest(() => topics.close());
    return topics;
  };
  return { logs: logger.lines, newTopics };
}

export async function start(...args: string[]) {
  const redis = await RedisServer.start(...args);
  afterTest(() => redis.close());
  const proxy = await TcpProxy.to(redis.url);
  afterTest(() => proxy.close());
  return { redis, proxy, ...processesOn({ url: redis.url }) };
}

/** A reader that is known to be listening. */
export async function listening(topics: Topics, publisher = topics, name = 'a') {
  const seen = follow(topics.subscribe(name, { after: await topics.cursor(name) }));
  await publisher.publish(name, -1);
  await until(() => seen.items.length === 1);
  return seen;
}

export const isInSync = async (replica: RedisServer) =>
  /master_link_status:up/.test(String(await replica.call('INFO', 'replication')));

export const QUICK_SYNC = ['--repl-diskless-sync-delay', '0'];

/** Three masters, each with a replica if that is asked for. */
export async function startCluster(hasReplicas: boolean, ...args: string[]) {
  const nodes: RedisServer[] = [];
  const buses: number[] = [];
  for (const n of numbers(hasReplicas ? 6 : 3)) {
    buses.push(await freePort());
    const clustering = ['--cluster-enabled', 'yes', '--cluster-port', `${buses[n]}`, '--cluster-node-timeout', '2000'];
    nodes.push(await RedisServer.start(...clustering, ...QUICK_SYNC, ...args));
    if (n < 3) await nodes[n].call('CLUSTER', 'ADDSLOTSRANGE', n * 5462, Math.min(16383, n * 5462 + 5461));
    for (const m of numbers(n)) await nodes[n].call('CLUSTER', 'MEET', '127.0.0.1', nodes[m].port, buses[m]);
  }
  const ids = (await Promise.all(nodes.map((node) => node.call('CLUSTER', 'MYID')))) as string[];
  for (const [n, node] of nodes.entries()) {
    await until(async () => /cluster_state:ok/.test(String(await node.call('CLUSTER', 'INFO'))));
    if (n < 3) continue;
    await until(() => node.call('CLUSTER', 'REPLICATE', ids[n - 3]).catch(() => false));
    await until(() => isInSync(node));
  }
  const replicasKnownTo = async (node: RedisServer) =>
    String(await node.call('CLUSTER', 'NODES')).split('slave').length - 1;
  for (const node of nodes) await until(async () => (await replicasKnownTo(node)) === nodes.length - 3);
  const slotOf = async (name: string) => Number(await nodes[0].call('CLUSTER', 'KEYSLOT', name));
  return {
    nodes,
    ids,
    slotOf,
    client: (options?: ClusterOptions) =>
      new Cluster([{ host: '127.0.0.1', port: nodes[0].port }], { lazyConnect: true, ...options }),
    /** Names of topics that one master holds. */
    async namesOn(master: number, count: number) {
      const names: string[] = [];
      for (let n = 0; names.length < count; n++)
        if (Math.floor((await slotOf(`t${n}`)) / 5462) === master) names.push(`t${n}`);
      return names;
    },
    close: () => Promise.all(nodes.map((node) => node.close())),
  };
}
