import { randomUUID } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Cluster, Redis } from 'ioredis';
import { isGap, Topics, type TopicsOptions } from 'nestjs-rsocket';
import { redisStore, type RedisStoreOptions } from 'nestjs-rsocket/redis';
import { afterTest } from '../support/cleanup.js';
import { recordingLogger } from '../support/nest.js';
import { TcpProxy } from '../support/proxy.js';
import { freePort, RedisServer } from '../support/redis.js';
import { failureOf, until } from '../support/waiting.js';
import { describeStore } from '../topics/store-behaviour.js';
import { follow, FORMS, numbers, publishAll, serveTopics, take } from '../topics/support.js';

const dataOf = (records: { data: unknown }[]) => records.map(({ data }) => data);

describe('on Redis', () => {
  let redis: RedisServer;
  beforeAll(async () => void (redis = await RedisServer.start()));
  afterAll(() => redis.close());
  describeStore(() => redisStore({ url: redis.url, prefix: `${randomUUID()}:` }));
});

describe('on a cluster of three', () => {
  const nodes: RedisServer[] = [];
  let client: Cluster;
  beforeAll(async () => {
    const buses = [];
    for (const n of numbers(3)) {
      buses.push(await freePort());
      const args = ['--cluster-enabled', 'yes', '--cluster-port', `${buses[n]}`];
      nodes.push(await RedisServer.start(...args));
      await nodes[n].call('CLUSTER', 'ADDSLOTSRANGE', n * 5462, Math.min(16383, n * 5462 + 5461));
      await nodes[n].call('CLUSTER', 'MEET', '127.0.0.1', nodes[0].port, buses[0]);
    }
    for (const node of nodes)
      await until(async () => /cluster_state:ok/.test(String(await node.call('CLUSTER', 'INFO'))));
    client = new Cluster([{ host: '127.0.0.1', port: nodes[0].port }], { lazyConnect: true });
  });
  afterAll(() => Promise.all(nodes.map((node) => node.close())));
  describeStore(() => redisStore({ client, prefix: `${randomUUID()}:` }));
});

async function start(...args: string[]) {
  const redis = await RedisServer.start(...args);
  afterTest(() => redis.close());
  const proxy = await TcpProxy.to(redis.url);
  afterTest(() => proxy.close());
  const logger = recordingLogger();
  const newTopics = (store: RedisStoreOptions = { url: redis.url }, history?: TopicsOptions['history']) => {
    const topics = new Topics({ store: redisStore(store), history, logger });
    afterTest(() => topics.close());
    return topics;
  };
  return { redis, proxy, logs: logger.lines, newTopics };
}

/** A reader that is known to be listening. */
async function listening(topics: Topics, publisher = topics) {
  const seen = follow(topics.subscribe('a', { after: await topics.cursor('a') }));
  await publisher.publish('a', -1);
  await until(() => seen.items.length === 1);
  return seen;
}

test('two connections serve all topics, and an item is read once for all readers', async () => {
  const { redis, newTopics } = await start();
  const topics = newTopics();
  const readers = [];
  for (const n of numbers(200))
    readers.push(follow(topics.subscribe(`t${n % 20}`, { after: await topics.publish(`t${n % 20}`, 0) })));
  await until(async () => ((await redis.call('PUBSUB', 'CHANNELS')) as []).length === 20);
  await until(() => readers.every(({ items }, n) => items.length === 9 - Math.floor(n / 20)));
  await redis.call('CONFIG', 'RESETSTAT');
  await topics.publish('t0', 'news');
  await until(() => readers.filter(({ items }) => items.at(-1)?.data === 'news').length === 10);
  expect(await redis.call('INFO', 'commandstats')).toMatch(/cmdstat_evalsha:calls=2,/);
  expect(await redis.call('INFO', 'clients')).toMatch(/connected_clients:3\r/);
});

test.each(FORMS)('a %s topic leaves nothing in Redis once its reader has gone', async (form) => {
  const { redis, newTopics } = await start();
  const topics = newTopics(undefined, { ms: 300 });
  const { client } = await serveTopics(topics);
  const seen = follow(client.stream(`${form}.a`));
  const channels = async () => ((await redis.call('PUBSUB', 'CHANNELS')) as []).length;
  await until(async () => (await channels()) === 1);
  await topics.publish('a', 1);
  expect(await redis.call('DBSIZE')).toBe(2);
  await until(() => seen.items.length === 1);
  await seen.stop();
  await until(async () => (await channels()) === 0 && (await redis.call('DBSIZE')) === 0);
});

test('a publish whose answer is lost is stored once, and readers catch up', async () => {
  const { proxy, newTopics } = await start();
  const [writer, reader] = [newTopics({ url: proxy.url }), newTopics({ url: proxy.url })];
  const seen = await listening(reader, writer);
  const cursors = [];
  for (const round of numbers(5)) {
    const cut = proxy.cutAfter(1, 'down');
    cursors.push(...(await publishAll(writer, 'a', numbers(20, round * 20))));
    await cut;
    proxy.cut();
  }
  await until(() => seen.items.length >= 101 || seen.error);
  expect(dataOf(seen.items)).toEqual(numbers(101, -1));
  expect(seen.items.slice(1).map(({ options }) => options.cursor)).toEqual(cursors);
});

test('links that go silent are replaced', async () => {
  const { proxy, newTopics } = await start();
  const topics = newTopics({ url: proxy.url });
  const seen = await listening(topics);
  proxy.blackHole();
  await topics.publish('a', 0);
  await until(() => seen.items.length === 2);
  expect(dataOf(seen.items)).toEqual([-1, 0]);
});

test('while Redis is away, publish fails within its bound and readers wait', async () => {
  const { redis, newTopics, logs } = await start();
  const topics = newTopics({ url: redis.url, maxWaitMs: 300 });
  const seen = await listening(topics);
  await redis.call('SAVE');
  await redis.kill();
  await until(() => logs.length > 0);
  const late = follow(topics.subscribe('a'));
  const failures = await Promise.all(numbers(300).map((n) => failureOf(topics.publish('a', n))));
  for (const { message } of failures)
    expect(message).toMatch(/was not published within maxWaitMs \(300\).*ECONNREFUSED/);
  await redis.start();
  await until(() =>
    topics.publish('a', 'back').then(
      () => late.items.length > 0,
      () => false,
    ),
  );
  expect([seen.error, dataOf(seen.items).slice(0, 2), logs]).toEqual([
    undefined,
    [-1, 'back'],
    [expect.stringContaining('Redis is away')],
  ]);
});

test('a Redis that comes back empty is a gap, even on a quiet topic', async () => {
  const { redis, newTopics } = await start();
  const seen = await listening(newTopics());
  await redis.kill();
  await redis.start();
  await until(() => seen.error);
  expect(isGap(seen.error)).toBe(true);
});

test.each(['a reader', 'a publisher'])(
  'one that comes back with less is a gap for every cursor, once %s has noticed',
  async (witness) => {
    const { redis, newTopics } = await start();
    const [writer, other] = [newTopics(), newTopics()];
    const saved = await publishAll(writer, 'a', [1, 2]);
    await redis.call('SAVE');
    const lost = await writer.publish('a', 3);
    const seen = witness === 'a reader' ? await listening(newTopics(), writer) : undefined;
    await redis.kill();
    await redis.start();
    // The log grows past where it was.
    await publishAll(seen ? other : writer, 'a', numbers(10));
    if (seen) await until(() => isGap(seen.error));
    for (const after of [...saved, lost])
      expect(isGap(await failureOf(take(newTopics().subscribe('a', { after }), 1)))).toBe(true);
  },
);

test("the application's own client lends its settings, and is left open", async () => {
  const { redis, newTopics } = await start();
  const client = new Redis(redis.url, { db: 3, keyPrefix: 'shop:' });
  afterTest(() => client.disconnect());
  const topics = newTopics({ client });
  await listening(topics);
  await topics.close();
  expect((await client.keys('*')).sort()).toEqual(['shop:rsocket:{a}', 'shop:rsocket:{a}:log']);
});

test('a wrong password is reported, and not shown', async () => {
  const { redis, newTopics, logs } = await start('--requirepass', 'right');
  const { message } = await failureOf(
    newTopics({ url: redis.url.replace('//', '//:hunter2@'), maxWaitMs: 300 }).publish('a', 1),
  );
  expect(message).toContain('WRONGPASS');
  expect(message + logs.join()).not.toContain('hunter2');
  expect(() => redisStore({ url: 'redis://:hunter2@bad host' })).toThrow(/^Option url is not a valid URL.$/);
});

test('a user without the right to channels stores nothing, and its readers fail', async () => {
  const { redis, newTopics } = await start();
  await redis.call('ACL', 'SETUSER', 'app', 'on', '>word', '~*', '+@all', 'resetchannels');
  const topics = newTopics({ url: redis.url.replace('//', '//app:word@') });
  expect((await failureOf(topics.publish('a', 1))).message).toMatch(/was not published.*refused/);
  expect((await failureOf(take(topics.subscribe('a'), 1))).message).toMatch(/NOPERM/);
  expect(await redis.call('XLEN', 'rsocket:{a}:log')).toBe(0);
});

test('a log and a cursor of format 1 are read, and a later format is refused', async () => {
  const { redis, newTopics } = await start();
  const [first, second, third] = ['4102444800000-7', '4102444800000-8', '4102444800001-3'];
  await redis.call('HSET', 'rsocket:{prices.ACME}', 'v', 1, 'first', first, 'head', third, 'writer:w', `2 ${third}`);
  await redis.call('XADD', 'rsocket:{prices.ACME}:log', second, 'previous', first, 'json', '{"price":5}');
  await redis.call('XADD', 'rsocket:{prices.ACME}:log', third, 'previous', second, 'bytes', 'ab');
  const topics = newTopics();
  expect(await topics.publish('prices.ACME', 'new')).toBe('1.k08w0uIZ.4102444800001-4');
  const items = await take(topics.subscribe('prices.ACME', { after: '1.k08w0uIZ.4102444800000-7' }), 3);
  expect(dataOf(items)).toEqual([{ price: 5 }, Buffer.from('ab'), 'new']);
  await redis.call('HSET', 'rsocket:{prices.ACME}', 'v', 2);
  expect((await failureOf(topics.publish('prices.ACME', 1))).message).toMatch(/format 2/);
  expect((await failureOf(take(topics.subscribe('prices.ACME'), 1))).message).toMatch(/format 2/);
});
