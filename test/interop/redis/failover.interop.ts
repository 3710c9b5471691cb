// Sentinel and Cluster, while their masters fail and their slots move.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, test } from '@jest/globals';
import { Redis } from 'ioredis';
import { firstValueFrom } from 'rxjs';
import { RUN_TYPESCRIPT } from '../../support/child.js';
import { afterTest } from '../../support/cleanup.js';
import { RedisServer } from '../../support/redis.js';
import { until } from '../../support/waiting.js';
import { dataOf, follow, numbers, publishAll, take } from '../../topics/support.js';
import { isInSync, listening, processesOn, QUICK_SYNC, startCluster } from './support.js';

const FAILOVER_MS = 40_000;

/** A failover loses what a replica has yet to get, which would be a gap. */
const replicated = (master: RedisServer, replica: RedisServer) =>
  until(async () => {
    const offset = async (server: RedisServer) =>
      /master_repl_offset:(\d+)/.exec(String(await server.call('INFO')))![1];
    return Number(await offset(master)) <= Number(await offset(replica));
  });

describe('a cluster', () => {
  async function start(hasReplicas: boolean, ...args: string[]) {
    const cluster = await startCluster(hasReplicas, ...args);
    afterTest(cluster.close);
    return { ...cluster, ...processesOn({ client: cluster.client(), maxWaitMs: FAILOVER_MS }) };
  }

  test.each(['freeze', 'kill'] as const)('follows the replica of a master that it loses by %s', async (fault) => {
    const { nodes, namesOn, newTopics, logs } = await start(true);
    // The first master is also the only node that the application's client names.
    const [name] = await namesOn(0, 1);
    const [reader, writer] = [newTopics(), newTopics()];
    const seen = await listening(reader, writer, name);
    await replicated(nodes[0], nodes[3]);
    await nodes[0][fault]();
    await publishAll(writer, name, numbers(3));
    await until(() => seen.items.length === 4 || seen.error, FAILOVER_MS);
    expect(dataOf(seen.items)).toEqual(numbers(4, -1));
    await until(() => logs.filter((line) => line.includes('Redis is back')).length === 2);
    expect(logs[0]).toContain('Redis is away');
  });

  test('serves the healthy shards while one with many topics is dead', async () => {
    const { nodes, namesOn, newTopics } = await start(false, '--cluster-require-full-coverage', 'no');
    const [dead, [healthy]] = [await namesOn(1, 100), await namesOn(2, 1)];
    const topics = newTopics();
    const cursors = await Promise.all(dead.map((name) => topics.cursor(name)));
    nodes[1].freeze();
    dead.forEach((name, n) => follow(topics.subscribe(name, { after: cursors[n] })));
    const seen = await listening(topics, topics, healthy);
    await until(async () => (await firstValueFrom(topics.status)) === 'disconnected');
    await newTopics().publish(healthy, 0);
    await until(() => seen.items.length === 2);
  });

  test('follows a slot while it moves, and afterwards', async () => {
    const { nodes, ids, namesOn, slotOf, newTopics, logs } = await start(false);
    const [name] = await namesOn(0, 1);
    const slot = await slotOf(name);
    const [reader, writer] = [newTopics(), newTopics()];
    const seen = await listening(reader, writer, name);
    const steps = [
      () => nodes[1].call('CLUSTER', 'SETSLOT', slot, 'IMPORTING', ids[0]),
      () => nodes[0].call('CLUSTER', 'SETSLOT', slot, 'MIGRATING', ids[1]),
      () =>
        nodes[0].call(
          'MIGRATE',
          '127.0.0.1',
          nodes[1].port,
          '',
          0,
          5000,
          'KEYS',
          `rsocket:{${name}}`,
          `rsocket:{${name}}:log`,
        ),
      async () => {
        for (const n of [1, 0, 2]) await nodes[n].call('CLUSTER', 'SETSLOT', slot, 'NODE', ids[1]);
      },
    ];
    for (const [n, step] of steps.entries()) {
      await step();
      await writer.publish(name, n);
      await until(() => seen.items.length === n + 2);
    }
    expect([dataOf(seen.items), logs]).toEqual([numbers(5, -1), []]);
  });
});

describe('Sentinel', () => {
  async function start() {
    const master = await RedisServer.start(...QUICK_SYNC);
    const replica = await RedisServer.start('--replicaof', '127.0.0.1', `${master.port}`);
    const sentinels = await Promise.all(numbers(3).map(() => RedisServer.start('--sentinel')));
    afterTest(() => Promise.all([master, replica, ...sentinels].map((server) => server.close())));
    await until(() => isInSync(replica));
    for (const sentinel of sentinels) {
      await sentinel.call('SENTINEL', 'MONITOR', 'main', '127.0.0.1', master.port, 2);
      await sentinel.call('SENTINEL', 'SET', 'main', 'down-after-milliseconds', 1000, 'failover-timeout', 3000);
    }
    for (const sentinel of sentinels)
      await until(async () => /slaves=1,sentinels=3/.test(String(await sentinel.call('INFO', 'sentinel'))));
    const optionsFor = (count: number) => ({
      name: 'main',
      lazyConnect: true,
      sentinels: sentinels.slice(0, count).map(({ port }) => ({ host: '127.0.0.1', port })),
    });
    const processes = processesOn({ client: new Redis(optionsFor(1)), maxWaitMs: FAILOVER_MS });
    return { master, replica, sentinels, optionsFor, ...processes };
  }

  test.each(['freeze', 'kill'] as const)(
    'finds the new master through a Sentinel that it has discovered, after a %s of the master and the known Sentinel',
    async (fault) => {
      const { master, replica, sentinels, newTopics } = await start();
      const [reader, writer] = [newTopics(), newTopics()];
      const seen = await listening(reader, writer);
      await replicated(master, replica);
      await Promise.all([master[fault](), sentinels[0][fault]()]);
      await publishAll(writer, 'a', numbers(3));
      await until(() => seen.items.length === 4 || seen.error, FAILOVER_MS);
      expect(dataOf(seen.items)).toEqual(numbers(4, -1));
    },
  );

  test('a frozen Sentinel neither stops a process nor keeps it from exiting', async () => {
    const { sentinels, optionsFor, newTopics } = await start();
    const topics = newTopics();
    const seen = take(topics.subscribe('a', { after: await topics.cursor('a') }), 1);
    sentinels[0].freeze();
    const program = new URL('publisher.ts', import.meta.url).pathname;
    await promisify(execFile)(process.execPath, [...RUN_TYPESCRIPT, program, JSON.stringify(optionsFor(3))], {
      timeout: 30_000,
    });
    expect(dataOf(await seen)).toEqual(['done']);
  });
});
