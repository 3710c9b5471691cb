// Where a reader starts, and what is kept for it.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { isGap } from 'nestjs-rsocket';
import { failureOf, until } from '../support/waiting.js';
import { connected, dataOf, follow, type NewTopics, numbers, publishAll, take } from './support.js';

export function describeStarts(newTopics: NewTopics) {
  test.each([
    { last: 0, published: 3, gets: 0 },
    { last: 1, published: 3, gets: 1 },
    { last: 5, published: 0, gets: 0 },
    { last: 5, published: 3, gets: 3 },
    { last: 700, published: 900, gets: 700 },
    { last: 5000, published: 1200, gets: 999 },
  ])('last: $last of $published items gives $gets, and then what follows', async ({ last, published, gets }) => {
    const topics = newTopics();
    await publishAll(topics, 'a', numbers(published));
    const subscription = topics.subscribe('a', { last });
    await topics.publish('a', published);
    expect(dataOf(await take(subscription, gets + 1))).toEqual(numbers(gets + 1, published - gets));
  });

  test('last gives what there is, also if that is trimmed while it is looked for', async () => {
    const topics = newTopics({ items: 20 });
    await publishAll(topics, 'a', numbers(20));
    const first = take(topics.subscribe('a', { last: 20 }), 1);
    for (const n of numbers(10, 20)) await topics.publish('a', n);
    expect((await first)[0].data).toBeLessThanOrEqual(10);
  });

  test('last applies only to a reader without a cursor', async () => {
    const topics = newTopics();
    await publishAll(topics, 'a', numbers(5));
    const { seen, whileAway } = await connected(topics, 'recent.a');
    await whileAway(() => publishAll(topics, 'a', numbers(5, 5)));
    await until(() => seen.items.length >= 7);
    expect(seen.items).toEqual(numbers(7, 3));
  });

  test("from: 'start' gives every item, or a gap if the first is gone", async () => {
    const topics = newTopics({ items: 3 });
    const early = follow(topics.subscribe('a', { from: 'start' }));
    await publishAll(topics, 'a', numbers(3));
    expect(dataOf(await take(topics.subscribe('a', { from: 'start' }), 3))).toEqual(numbers(3));
    await until(() => early.items.length === 3);
    // While a topic has readers, their process holds its recent items a little longer than the store.
    await early.stop();
    await topics.publish('a', 3);
    expect(isGap(await failureOf(take(topics.subscribe('a', { from: 'start' }), 1)))).toBe(true);
    expect(() => topics.subscribe('a', { from: 'start', last: 1 })).toThrow(/exclude each other/);
  });

  test('each topic has its own history, in items and in bytes', async () => {
    const topics = newTopics((name) => ({ long: { items: 1100 }, small: { bytes: 1000 } })[name]);
    const kept = async (name: string) => {
      await topics.end(name);
      return dataOf(await take(topics.subscribe(name, { last: 5000 }), Infinity));
    };
    const texts = numbers(30).map((n) => `${n % 10}${'é'.repeat(48)}.`);
    await Promise.all(['long', 'other'].map((name) => publishAll(topics, name, numbers(1100))));
    await publishAll(topics, 'small', texts.slice(0, 25));
    for (const text of texts.slice(25)) await topics.publish('small', text);
    expect([await kept('long'), await kept('other'), await kept('small')]).toEqual([
      numbers(1100),
      numbers(1000, 100),
      texts.slice(20),
    ]);
  });

  test('the newest item is kept whatever its size', async () => {
    const topics = newTopics({ bytes: 10 });
    await publishAll(topics, 'a', ['x'.repeat(50), 'y'.repeat(50)]);
    expect(dataOf(await take(topics.subscribe('a', { last: 2 }), 1))).toEqual(['y'.repeat(50)]);
  });

  test("a history function that fails ends only its topic's calls", async () => {
    const topics = newTopics((name) => (name === 'bad' ? { items: 0 } : undefined));
    expect((await failureOf(topics.publish('bad', 1))).message).toContain('history.items');
    expect((await failureOf(take(topics.subscribe('bad'), 1))).message).toContain('history.items');
    expect(await topics.publish('good', 1)).toBe(await topics.cursor('good'));
  });

  test('a quiet topic is no gap, whether or not it has had an item', async () => {
    const topics = newTopics({ ms: 50 });
    const missed = await topics.cursor('used');
    const cursors = { used: await topics.publish('used', 0), empty: await topics.cursor('empty') };
    await sleep(1000);
    for (const [name, after] of Object.entries(cursors)) {
      const next = take(topics.subscribe(name, { after }), 1);
      await topics.publish(name, 1);
      expect(dataOf(await next)).toEqual([1]);
    }
    expect(isGap(await failureOf(take(topics.subscribe('used', { after: missed }), 1)))).toBe(true);
  });

  test('what is published right after subscribe() arrives, for many new topics at once', async () => {
    const topics = newTopics();
    const readings = numbers(120).map(async (n) => {
      const subscriptions = [topics.subscribe(`job.${n}`), topics.subscribe(`job.${n}`)];
      await Promise.all([publishAll(topics, `job.${n}`, [1, 2]), topics.end(`job.${n}`)]);
      return Promise.all(subscriptions.map(async (each) => dataOf(await take(each, Infinity)).join()));
    });
    expect((await Promise.all(readings)).flat()).toEqual(Array(240).fill('1,2'));
  });
}
