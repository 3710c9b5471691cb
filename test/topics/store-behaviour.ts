// What topics do on every store.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { Exclude, instanceToPlain } from 'class-transformer';
import { isGap, type TopicsOptions } from 'nestjs-rsocket';
import { failureOf, until } from '../support/waiting.js';
import { describeEndings } from './store-endings.js';
import { describeReadings } from './store-readings.js';
import { describeStarts } from './store-starts.js';
import { connected, dataOf, follow, FORMS, numbers, publishAll, serveTopics, take, topicsOn } from './support.js';

class User {
  name = 'Ada';
  @Exclude() password = 'secret';
}

export function describeStore(newStore: () => TopicsOptions['store']) {
  const newTopics = topicsOn(newStore);
  describeStarts(newTopics);
  describeEndings(newTopics);
  describeReadings(newTopics);

  test('a reader gets what is published after subscribe(), in order, each item with its cursor', async () => {
    const topics = newTopics();
    await topics.publish('a', 'earlier');
    const subscription = topics.subscribe('a');
    const values = [{ text: 'Zoë \ud800' }, '', 0, null, [1], Buffer.of(0, 255), Buffer.of()];
    await topics.publish('b', 'elsewhere');
    const cursors = await publishAll(topics, 'a', values);
    const items = await take(subscription, values.length);
    expect([dataOf(items), items.map(({ options }) => options.cursor)]).toEqual([values, cursors]);
    expect(await topics.cursor('a')).toBe(cursors.at(-1));
  });

  test('every kind of value reaches a client whole', async () => {
    const topics = newTopics();
    const after = await topics.cursor('a');
    const values = [{ at: 1 }, '', '12', null, Buffer.of(), Buffer.alloc(300_000, 7), 'x'.repeat(2_000_000)];
    await publishAll(topics, 'a', values);
    const { client } = await serveTopics(topics);
    expect(await take(client.stream('direct.a', undefined, { after }), values.length)).toEqual(values);
  });

  test.each(FORMS)('a %s topic loses and repeats nothing across cuts, also while it is quiet', async (form) => {
    const topics = newTopics();
    const { seen, whileAway, logs } = await connected(topics, `${form}.a`);
    await whileAway(() => publishAll(topics, 'a', numbers(40)));
    await until(() => seen.items.length >= 10);
    await whileAway(() => publishAll(topics, 'a', numbers(40, 40)));
    await until(() => seen.items.length >= 80);
    await topics.publish('a', 80);
    await until(() => seen.items.length >= 81);
    expect([seen.items, seen.error, logs]).toEqual([numbers(81), undefined, []]);
  });

  test.each(FORMS)('a %s topic whose history is gone is a gap', async (form) => {
    const topics = newTopics({ items: 5 });
    const { seen, whileAway } = await connected(topics, `${form}.a`);
    await whileAway(() => publishAll(topics, 'a', numbers(6)));
    await until(() => seen.error);
    expect([isGap(seen.error), seen.items]).toEqual([true, []]);
  });

  test('the whole history can be read, and no more', async () => {
    const topics = newTopics({ items: 300 });
    const cursors = await publishAll(topics, 'a', numbers(302));
    expect(dataOf(await take(topics.subscribe('a', { after: cursors[1] }), 300))).toEqual(numbers(300, 2));
    expect(isGap(await failureOf(take(topics.subscribe('a', { after: cursors[0] }), 1)))).toBe(true);
  });

  test('items leave the history with age, but a quiet topic that has a reader keeps its place', async () => {
    const topics = newTopics({ ms: 50, cursorMs: 50 });
    const [kept, dropped] = [await topics.cursor('kept'), await topics.cursor('dropped')];
    const last = await topics.publish('kept', 1);
    follow(topics.subscribe('kept'));
    await sleep(1000);
    expect([await topics.cursor('kept'), (await topics.cursor('dropped')) === dropped]).toEqual([last, false]);
    expect(isGap(await failureOf(take(topics.subscribe('kept', { after: kept }), 1)))).toBe(true);
  });

  test('onGap runs once the new stream has begun, and no item is delivered before it has finished', async () => {
    const topics = newTopics({ items: 5 });
    const onGap = async () => {
      await topics.publish('a', 'during');
      await sleep(30);
      seen.items.push('reloaded');
    };
    const { seen, whileAway } = await connected(topics, 'direct.a', { onGap });
    await whileAway(() => publishAll(topics, 'a', numbers(6)));
    await until(() => seen.items.length === 2);
    expect(seen.items).toEqual(['reloaded', 'during']);
  });

  test('a handler that drops the cursor is a gap, but only if something was missed', async () => {
    const topics = newTopics();
    const { seen, whileAway, logs, counter } = await connected(topics, 'deaf.a');
    await whileAway(async () => undefined);
    await until(() => counter.count === 2);
    expect(seen.error).toBeUndefined();
    await whileAway(() => topics.publish('a', 1));
    await until(() => seen.error);
    expect([isGap(seen.error), logs]).toEqual([true, [expect.stringContaining('@Cursor()')]]);
  });

  test('a handler that strips the items of their cursors is a gap, not a repeat', async () => {
    const topics = newTopics();
    const { seen, whileAway, logs } = await connected(topics, 'bare.a');
    await topics.publish('a', 1);
    await until(() => seen.items.length === 1);
    await whileAway(async () => undefined);
    await until(() => seen.error);
    expect([isGap(seen.error), seen.items, logs]).toEqual([true, [1], [expect.stringContaining('without cursors')]]);
  });

  test('a slow reader gets every item at its own pace, beside a quick one', async () => {
    const topics = newTopics({ items: 3000 });
    const { client } = await serveTopics(topics);
    const after = await topics.cursor('a');
    const quick = follow(client.stream('direct.a', undefined, { after }));
    const slow = client.stream('direct.a', undefined, { after, prefetch: 1 })[Symbol.asyncIterator]();
    const first = slow.next();
    for (const n of numbers(1500)) await topics.publish('a', n);
    await until(() => quick.items.length === 1500);
    expect([(await first).value, ...(await take({ [Symbol.asyncIterator]: () => slow }, 1499))]).toEqual(quick.items);
    expect(quick.items).toEqual(numbers(1500));
  });

  test('a loop of awaited publishes does not outrun a reader that keeps up', async () => {
    const topics = newTopics({ items: 100 });
    const seen = follow(topics.subscribe('a'));
    await topics.publish('a', -1);
    await until(() => seen.items.length === 1);
    for (const n of numbers(1000)) await topics.publish('a', n);
    await until(() => seen.items.length === 1001 || seen.error);
    expect(dataOf(seen.items)).toEqual(numbers(1001, -1));
  });

  test('with latest, a reader that is behind skips to the newest item, even beyond the history', async () => {
    const topics = newTopics({ items: 5 });
    const { seen, whileAway } = await connected(topics, 'latest.a');
    await whileAway(() => publishAll(topics, 'a', numbers(50)));
    await until(() => seen.items.length === 1);
    await topics.publish('a', 50);
    await until(() => seen.items.length === 2);
    expect(seen.items).toEqual([49, 50]);
  });

  test("what an interceptor does to one reader's item leaves the others' alone", async () => {
    const topics = newTopics();
    const changed = await connected(topics, 'mutated.a');
    const plain = await connected(topics, 'direct.a');
    const value = { n: 1 };
    await Promise.all([topics.publish('a', value), (value.n = 2)]);
    await until(() => changed.seen.items.length + plain.seen.items.length === 2);
    expect([changed.seen.items, plain.seen.items]).toEqual([[{ n: 1, seen: true }], [{ n: 1 }]]);
  });

  test('a cursor opens no other topic, and one that no topic gave is refused', async () => {
    const topics = newTopics();
    const { client } = await serveTopics(topics);
    const [own, others] = [await topics.cursor('mine'), await topics.cursor('theirs')];
    await topics.publish('theirs', 'private');
    const open = (after: string) => failureOf(client.stream('direct.mine', undefined, { after }));
    for (const after of [
      others,
      own.replace(/\d+-/, '999999999999999-'),
      own.replace(/\d+-/, '0-'),
      `2${own.slice(1)}`,
    ])
      expect(isGap(await open(after))).toBe(true);
    for (const after of ['$', `${own}\n`, `${own}0000000000000`, own.replace(/\d+-/, '-'), '{}'])
      expect((await open(after)).message).toMatch(/cursor is malformed/);
    expect((await open('x'.repeat(1025))).message).toMatch(/1024/);
    // None of them has harmed the log.
    expect(await topics.cursor('mine')).toBe(own);
  });

  test('names are text, and are kept apart however they are spelled', async () => {
    const topics = newTopics();
    const names = ['a', 'A', 'a}:log', '}', '{', '%7D', '*', 'a b', '名', '__proto__', 'x'.repeat(512)];
    const subscriptions = names.map((name) => topics.subscribe(name));
    for (const name of names) await topics.publish(name, name);
    for (const [n, name] of names.entries()) expect(dataOf(await take(subscriptions[n], 1))).toEqual([name]);
    for (const name of ['', 'a\n', '\ud800', 'x'.repeat(513), undefined as never]) {
      expect((await failureOf(topics.publish(name, 1))).message).toMatch(/topic's name/);
      expect(() => topics.subscribe(name)).toThrow(/topic's name/);
    }
  });

  test("an entity is refused wherever it stands, so that its hidden members can't get out", async () => {
    const topics = newTopics();
    const subscription = topics.subscribe('a');
    for (const value of [new User(), [new User()], { by: new User() }, { toJSON: () => new User() }])
      expect((await failureOf(topics.publish('a', value))).message).toMatch(/instance of User.*toJSON/);
    for (const value of [undefined, 1n, new Map()])
      expect(await failureOf(topics.publish('a', value))).toMatchObject({ name: 'TypeError' });
    await topics.publish('a', { by: instanceToPlain(new User()), at: new Date(0) });
    expect(dataOf(await take(subscription, 1))).toEqual([{ by: { name: 'Ada' }, at: new Date(0).toJSON() }]);
  });

  test('close() stores what was under way, ends the readers, and refuses more', async () => {
    const topics = newTopics();
    const seen = follow(topics.subscribe('a'));
    const published = publishAll(topics, 'b', numbers(300));
    await topics.close();
    expect(await published).toHaveLength(300);
    await until(() => seen.isDone);
    expect((await failureOf(topics.publish('a', 1))).message).toMatch(/closed/);
  });

  test("a signal ends a reading with the signal's reason", async () => {
    const controller = new AbortController();
    const seen = follow(newTopics().subscribe('a', { signal: controller.signal }));
    controller.abort('enough');
    await until(() => seen.error);
    expect(seen.error).toBe('enough');
  });
}
