import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { Redis } from 'ioredis';
import { isGap } from 'nestjs-rsocket';
import { redisStore } from 'nestjs-rsocket/redis';
import { afterTest } from '../../support/cleanup.js';
import { failureOf, until } from '../../support/waiting.js';
import { dataOf, follow, FORMS, numbers, publishAll, serveTopics, take } from '../../topics/support.js';
import { listening, start } from './support.js';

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
  const topics = newTopics(undefined, { ms: 300, cursorMs: 300 });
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
  await until(() => logs.length > 1);
  expect([seen.error, dataOf(seen.items).slice(0, 2), logs]).toEqual([
    undefined,
    [-1, 'back'],
    [expect.stringContaining('Redis is away'), expect.stringContaining('Redis is back')],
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
  for (const url of ['redis://:hunter2@bad host', 'redis://:hunter%@localhost'])
    expect(() => redisStore({ url })).toThrow(/^Option url is not a valid URL.$/);
});

test('nor is a password shown that Redis repeats in its error', async () => {
  const { redis, newTopics, logs } = await start('--rename-command', 'AUTH', '', '--rename-command', 'HELLO', '');
  const topics = newTopics({ url: redis.url.replace('//', '//:hunter2@'), maxWaitMs: 300 });
  const { message } = await failureOf(topics.publish('a', 1));
  expect(message).toContain('unknown command');
  expect(message + logs.join()).not.toContain('hunter2');
});

test("a witness that only reads tells the other processes' readers of a loss", async () => {
  const { redis, newTopics } = await start();
  const writer = newTopics();
  const after = await writer.publish('a', 1);
  await redis.call('SAVE');
  await writer.publish('a', 2);
  await redis.kill();
  await redis.start();
  const seen = follow(newTopics().subscribe('a', { after }));
  await sleep(200);
  await writer.cursor('a');
  await until(() => seen.error, 5000);
  expect(isGap(seen.error)).toBe(true);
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
  await redis.call('HSET', 'rsocket:{prices.ACME}', 'v', 3);
  expect((await failureOf(topics.publish('prices.ACME', 1))).message).toMatch(/format 3/);
  expect((await failureOf(take(topics.subscribe('prices.ACME'), 1))).message).toMatch(/format 3/);
});

test("another process's item arrives, although its notice came before the answer to an earlier publish", async () => {
  const { proxy, newTopics } = await start();
  const [own, other] = [newTopics({ url: proxy.url }), newTopics()];
  const seen = await listening(own);
  await sleep(100);
  const release = proxy.holdFirstReplies();
  const published = own.publish('a', 'own');
  await sleep(100);
  await other.publish('a', 'other');
  await sleep(100);
  release();
  await published;
  await until(() => seen.items.length === 3, 5000);
  expect(dataOf(seen.items)).toEqual([-1, 'own', 'other']);
});

test('what is published right after subscribe() arrives, although Redis has forgotten the scripts', async () => {
  const { redis, newTopics } = await start();
  const topics = newTopics();
  await topics.cursor('unread');
  await redis.call('SCRIPT', 'FLUSH');
  await topics.publish('unread', 0);
  const subscription = topics.subscribe('job');
  await publishAll(topics, 'job', [1, 2]);
  const seen = follow(subscription);
  await until(() => seen.items.at(-1)?.data === 2);
  expect(dataOf(seen.items)).toEqual([1, 2]);
});

test('a latest reader that comes during a slow read gets nothing from before its cursor', async () => {
  const { proxy, newTopics } = await start();
  const [writer, slow] = [newTopics(), newTopics({ url: proxy.url })];
  const first = await writer.cursor('a');
  await writer.publish('a', 'x'.repeat(300_000));
  proxy.bytesPerSecond = 500_000;
  follow(slow.subscribe('a', { after: first, latest: true }));
  await until(() => proxy.passed.down > 20_000);
  const late = follow(slow.subscribe('a', { after: await writer.publish('a', 2), latest: true }));
  await writer.publish('a', 3);
  await until(() => late.items.length > 0);
  expect(late.items.map(({ data }) => String(data).slice(0, 5))).toEqual(['3']);
});

test('a latest reader whose cursor Redis has lost gets a gap, not an older item', async () => {
  const { redis, newTopics } = await start();
  const writer = newTopics();
  await writer.publish('a', 1);
  await redis.call('SAVE');
  const after = await writer.publish('a', 2);
  await redis.kill();
  await redis.start();
  expect(isGap(await failureOf(take(newTopics().subscribe('a', { after, latest: true }), 1)))).toBe(true);
});

test('a publisher notices a lost item after thousands of other topics', async () => {
  const { redis, newTopics } = await start();
  const writer = newTopics();
  const after = await writer.publish('a', 1);
  await redis.call('SAVE');
  await writer.publish('a', 2);
  await Promise.all(numbers(9000).map((n) => writer.publish(`other.${n}`, 0)));
  await redis.kill();
  await redis.start();
  await writer.publish('a', 3);
  expect(isGap(await failureOf(take(newTopics().subscribe('a', { after }), 1)))).toBe(true);
});

test.each([false, true])(
  'a start that Redis has lost is a gap, also if a reader came first: %s',
  async (isReadFirst) => {
    const { redis, newTopics } = await start();
    const [writer, reader] = [newTopics(), newTopics()];
    await writer.publish('a', 1);
    await redis.call('FLUSHALL');
    if (isReadFirst) await reader.cursor('a');
    await writer.publish('a', 2);
    expect(isGap(await failureOf(take(reader.subscribe('a', { from: 'start' }), 1)))).toBe(true);
  },
);

test('end and delete reach the readers of another process, and a deletion is not taken for a loss', async () => {
  const { newTopics } = await start();
  const [one, other] = [newTopics(), newTopics()];
  const [deleted, ended] = [await listening(one), await listening(one, one, 'b')];
  await Promise.all([other.delete('a'), other.end('b')]);
  await until(() => isGap(deleted.error) && ended.isDone);
  await one.publish('a', 'new');
  expect(dataOf(await take(other.subscribe('a', { from: 'start' }), 1))).toEqual(['new']);
});

test("a reader with a shorter history does not trim the publisher's", async () => {
  const { newTopics } = await start();
  await publishAll(newTopics(), 'a', numbers(5));
  const reader = newTopics(undefined, { items: 1, bytes: 1, ms: 1 });
  expect(dataOf(await take(reader.subscribe('a', { from: 'start' }), 5))).toEqual(numbers(5));
});
