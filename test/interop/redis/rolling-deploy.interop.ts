// Release 0.2.0 and the current code on one Redis.
import { rm } from 'node:fs/promises';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { Redis } from 'ioredis';
import type { Topics } from 'nestjs-rsocket';
import { afterTest } from '../../support/cleanup.js';
import { buildRelease } from '../../support/release.js';
import { failureOf, until } from '../../support/waiting.js';
import { dataOf, follow, numbers, publishAll, take } from '../../topics/support.js';
import { BUILD_TIMEOUT_MS } from '../harness/build.js';
import { listening, start } from './support.js';

let folder: string;
beforeAll(async () => void (folder = await buildRelease('6b04cbe')), BUILD_TIMEOUT_MS);
afterAll(() => rm(folder, { recursive: true, force: true }));

async function bothVersions(keyPrefix = '') {
  const { redis, newTopics } = await start();
  const client = new Redis(redis.url, { keyPrefix, lazyConnect: true });
  const { Topics } = await import(`${folder}/dist/esm/topics/topics.js`);
  const { redisStore } = await import(`${folder}/dist/esm/redis.js`);
  const released: Topics = new Topics({ store: redisStore({ client }) });
  afterTest(() => released.close());
  return { released, current: newTopics({ client }) };
}

test.each(['', 'shop:'])('both read, publish and hear each other, with the keyPrefix %j', async (keyPrefix) => {
  const { released, current } = await bothVersions(keyPrefix);
  const readers = [await listening(released, current), follow(current.subscribe('a', { last: 1 }))];
  await until(() => readers[1].items.length === 1);
  const values = numbers(40).map((n) => (n % 3 ? { n } : Buffer.of(n)));
  for (const [n, value] of values.entries()) {
    await (n % 2 ? released : current).publish('a', value);
    await until(() => readers.every(({ items }) => items.length === n + 2));
  }
  for (const { items } of readers) expect(dataOf(items)).toEqual([-1, ...values]);
  expect(await released.cursor('a')).toBe(await current.cursor('a'));
});

test('what the release has stored is read whole, by its cursors and from its start', async () => {
  const { released, current } = await bothVersions();
  const cursors = await publishAll(released, 'a', numbers(300));
  await released.close();
  await current.end('a');
  const records = await take(current.subscribe('a', { from: 'start' }), Infinity);
  expect([dataOf(records), records.map(({ options }) => options.cursor)]).toEqual([numbers(300), cursors]);
  expect(dataOf(await take(current.subscribe('a', { after: cursors[99] }), Infinity))).toEqual(numbers(200, 100));
});

test('the release refuses a topic that has ended, and does not add to it', async () => {
  const { released, current } = await bothVersions();
  await current.end('a');
  expect((await failureOf(released.publish('a', 1))).message).toContain('needs a later nestjs-rsocket');
});
