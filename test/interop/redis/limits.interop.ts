// A Redis that refuses, is full, is slow, or restricts its user.
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { Redis } from 'ioredis';
import { isGap } from 'nestjs-rsocket';
import { afterTest } from '../../support/cleanup.js';
import type { RedisServer } from '../../support/redis.js';
import { failureOf, until } from '../../support/waiting.js';
import { dataOf, follow, numbers, publishAll, take } from '../../topics/support.js';
import { listening, processesOn, start, startCluster } from './support.js';

const MB = 1_000_000;
const figure = async (redis: RedisServer, section: string, pattern: RegExp) =>
  Number(pattern.exec(String(await redis.call('INFO', section)))![1]);

test('readers wait out a failed BGSAVE, and the status and the log say so', async () => {
  const { redis, newTopics, logs } = await start('--save', '3600 1');
  const topics = newTopics({ url: redis.url, maxWaitMs: 500 });
  const statuses: string[] = [];
  topics.status.subscribe((status) => statuses.push(status));
  const after = await topics.publish('a', 1);
  mkdirSync(`${redis.folder}/dump.rdb`);
  await redis.call('BGSAVE');
  await until(() => statuses.length === 2);
  const seen = follow(topics.subscribe('a', { after }));
  expect((await failureOf(topics.publish('a', 2))).message).toMatch(/was not published.*MISCONF/);
  rmSync(`${redis.folder}/dump.rdb`, { recursive: true });
  await redis.call('SAVE');
  await topics.publish('a', 3);
  await until(() => seen.items.length === 1 && statuses.length === 3);
  expect([dataOf(seen.items), statuses]).toEqual([[3], ['connected', 'disconnected', 'connected']]);
  expect(logs).toEqual([expect.stringMatching(/Redis is away.*MISCONF/), expect.stringContaining('Redis is back')]);
});

test('no topic passes maxmemory, and those that exist can still be read and deleted', async () => {
  const { redis, newTopics } = await start('--maxmemory', '8mb', '--maxmemory-policy', 'noeviction');
  const topics = newTopics({ url: redis.url, maxWaitMs: 500 });
  await topics.publish('a', 1);
  const outcomes = await Promise.allSettled(numbers(450).map((n) => topics.publish(`t${n}`, 'x'.repeat(100_000))));
  expect(outcomes.at(-1)).toMatchObject({ reason: { message: expect.stringContaining('OOM') } });
  await redis.call('CONFIG', 'SET', 'maxmemory', '4mb');
  expect(await figure(redis, 'memory', /used_memory:(\d+)/)).toBeLessThan(10 * MB);
  expect((await failureOf(newTopics({ url: redis.url, maxWaitMs: 300 }).publish('a', 2))).message).toContain('OOM');
  for (const n of numbers(100)) follow(topics.subscribe(`new.${n}`));
  expect(dataOf(await take(topics.subscribe('a', { last: 5 }), 1))).toEqual([1]);
  await topics.delete('t0');
  expect(await redis.call('XLEN', 'rsocket:{t0}:log')).toBe(0);
});

test('catching up on small and large items in turn fetches no entry that is not sent', async () => {
  const { redis, newTopics } = await start();
  const topics = newTopics();
  const after = await topics.cursor('a');
  await publishAll(
    topics,
    'a',
    numbers(40).map((n) => (n % 2 ? 'x'.repeat(MB) : n)),
  );
  const client = new Redis(redis.url, { lazyConnect: true });
  const monitor = await client.monitor();
  afterTest(() => monitor.disconnect());
  let fetched = 0;
  monitor.on('monitor', (_, args: string[]) => (fetched += args[0] === 'XRANGE' ? Number(args.at(-1)) : 0));
  expect(await take(topics.subscribe('a', { after }), 40)).toHaveLength(40);
  await until(() => fetched >= 40);
  expect(fetched).toBeLessThan(45);
});

test('an item that takes longer than every timeout to arrive is asked for once', async () => {
  const { proxy, newTopics, logs } = await start();
  const after = await newTopics().cursor('a');
  await newTopics().publish('a', 'x'.repeat(5 * MB));
  const slow = newTopics({ url: proxy.url, maxWaitMs: 1000 });
  proxy.bytesPerSecond = 0.8 * MB;
  expect(await take(slow.subscribe('a', { after }), 1)).toHaveLength(1);
  expect([proxy.passed.down < 6 * MB, logs]).toEqual([true, []]);
});

test('a large item on a slow link is sent once, and holds up no other topic', async () => {
  const { proxy, newTopics } = await start();
  const topics = newTopics({ url: proxy.url, maxWaitMs: 30_000 });
  proxy.bytesPerSecond = 0.8 * MB;
  const large = topics.publish('a', 'x'.repeat(5 * MB));
  await topics.publish('b', 1);
  expect(proxy.passed.up).toBeLessThan(5 * MB);
  await large;
  expect(proxy.passed.up).toBeLessThan(6 * MB);
});

test("an item over Redis's limit for a command fails alone", async () => {
  const { newTopics, logs } = await start('--client-query-buffer-limit', '1mb');
  const topics = newTopics();
  const seen = await listening(topics);
  const failure = failureOf(topics.publish('a', 'x'.repeat(3 * MB)));
  const next = publishAll(
    topics,
    'a',
    numbers(30).map(() => 'x'.repeat(100_000)),
  );
  for (const n of numbers(20)) await topics.publish('b', await sleep(10, n));
  expect((await failure).message).toContain('client-query-buffer-limit');
  await next;
  await until(() => seen.items.length === 31);
  expect(logs).toEqual([]);
});

/** The words after the user's name and password in the manual's ACL. */
const RULES = /ACL SETUSER topics on >\S+ ([^`]+)/
  .exec(readFileSync(new URL('../../../docs/redis.md', import.meta.url), 'utf8'))![1]
  .trim()
  .split(/\s+/);
const USER = { username: 'topics', password: 'word' };

async function useEverything(newTopics: ReturnType<typeof processesOn>['newTopics']) {
  const [one, other] = [newTopics(undefined, { bytes: 10 }), newTopics()];
  const seen = await listening(other, one);
  await publishAll(one, 'b', numbers(20, 10));
  await one.end('b');
  expect(dataOf(await take(other.subscribe('b', { last: 9 }), 9))).toEqual(numbers(5, 25));
  await one.delete('a');
  await until(() => isGap(seen.error));
}

test("the manual's ACL allows everything, on one server and on a cluster", async () => {
  const { redis } = await start();
  const cluster = await startCluster(false);
  afterTest(cluster.close);
  for (const server of [redis, ...cluster.nodes])
    await server.call('ACL', 'SETUSER', 'topics', 'on', '>word', ...RULES);
  for (const client of [
    new Redis(redis.url, { ...USER, db: 2, lazyConnect: true }),
    cluster.client({ redisOptions: USER }),
  ]) {
    const { newTopics, logs } = processesOn({ client });
    await useEverything(newTopics);
    expect(logs).toEqual([]);
  }
});

test.each(['@keyspace', 'pexpire', 'pttl', 'xtrim', 'xadd', 'hset', 'hdel', 'time', 'publish', 'eval'])(
  'without %s, publish gives one clear error and stores nothing',
  async (right) => {
    const { redis, newTopics, logs } = await start();
    await redis.call('ACL', 'SETUSER', 'topics', 'on', '>word', ...RULES, `-${right}`);
    await newTopics().cursor('a');
    const topics = newTopics({ url: redis.url.replace('//', '//topics:word@') });
    const { message } = await failureOf(topics.publish('a', 1));
    expect(message).toMatch(/^The value was not published\. Redis has refused/);
    expect(message.toLowerCase()).toContain(right === '@keyspace' ? 'del' : right);
    expect([await redis.call('XLEN', 'rsocket:{a}:log'), logs]).toEqual([0, []]);
  },
);

test.each(['&shop:*', '&rsocket:*'])('with a keyPrefix, the right to the channels %s is enough', async (channels) => {
  const { redis } = await start();
  await redis.call(
    'ACL',
    'SETUSER',
    'topics',
    'on',
    '>word',
    ...RULES,
    'resetkeys',
    'resetchannels',
    '~shop:*',
    channels,
  );
  await useEverything(
    processesOn({ client: new Redis(redis.url, { ...USER, keyPrefix: 'shop:', lazyConnect: true }) }).newTopics,
  );
  expect(await redis.call('ACL', 'LOG')).not.toContainEqual(expect.arrayContaining(['lua']));
});
