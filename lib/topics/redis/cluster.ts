import type { Cluster, RedisOptions } from 'ioredis';
import { messageOf } from '../../protocol/errors.js';
import { type Address, type Layout, type Master, nameOf, OWN_WAYS, reachable, type Topology } from './layout.js';

const SLOTS = 16_384;

/** Has ioredis find the masters, with the application's settings. The store then speaks to each master by itself. */
export class ClusterTopology implements Topology {
  readonly keyPrefix: string;
  /** The nodes of the last layout, since the application's own may be gone by now. */
  private known: RedisOptions[] = [];

  constructor(private readonly client: Cluster) {
    this.keyPrefix = client.options.keyPrefix ?? '';
  }

  async lookUp(signal: AbortSignal): Promise<Layout> {
    // After a failure, the next attempt starts from the application's nodes.
    const scout = this.client.duplicate(this.known.splice(0), {
      lazyConnect: true,
      enableOfflineQueue: false,
      enableReadyCheck: false,
      clusterRetryStrategy: () => null,
      redisOptions: { ...this.client.options.redisOptions, disconnectTimeout: OWN_WAYS.disconnectTimeout },
    });
    const close = (): void => scout.disconnect();
    let detail: unknown;
    scout.on('error', (error: { lastNodeError?: unknown }) => (detail ??= error.lastNodeError ?? error));
    signal.addEventListener('abort', close);
    try {
      await scout.connect();
      this.known = scout
        .nodes()
        .map(({ options: { host, port, username, password } }) => ({ host, port, username, password }));
      return this.layoutOf(scout);
    } catch (cause) {
      throw new Error(`No node has told the cluster's slots. ${messageOf(detail ?? cause)}`, { cause });
    } finally {
      signal.removeEventListener('abort', close);
      close();
    }
  }

  private layoutOf(scout: Cluster): Layout {
    const nodes = new Map(scout.nodes('master').map((node) => [nameOf(node.options as Address), node]));
    const [anyNode] = nodes.values();
    if (!anyNode) throw new Error('It has no masters.');
    const toMaster = ({ host, port }: Address): Master => {
      const name = nameOf({ host, port });
      return { name, dial: () => (nodes.get(name) ?? anyNode).duplicate({ ...OWN_WAYS, host, port }) };
    };
    const masters = new Map([...nodes].map(([name, node]) => [name, toMaster(node.options as Address)]));
    const bySlot = scout.slots.map((names) => masters.get(names[0]));
    return {
      masters: [...masters.values()],
      masterOf: (key) => bySlot[slotOf(key)],
      masterAt: (address) => toMaster(reachable(address, this.client.options.natMap)),
    };
  }
}

/** As the Redis Cluster specification has it: the CRC-16 (XMODEM) of what stands in the key's first braces. */
function slotOf(key: string): number {
  const start = key.indexOf('{') + 1;
  const end = start > 0 ? key.indexOf('}', start) : -1;
  let crc = 0;
  for (const byte of Buffer.from(end > start ? key.slice(start, end) : key)) {
    crc ^= byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = ((crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0)) & 0xffff;
  }
  return crc % SLOTS;
}
