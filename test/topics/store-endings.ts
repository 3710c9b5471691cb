// Topics that are ended or deleted.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { isGap } from 'nestjs-rsocket';
import { failureOf, until } from '../support/waiting.js';
import { connected, dataOf, follow, FORMS, type NewTopics, numbers, publishAll, take } from './support.js';

export function describeEndings(newTopics: NewTopics) {
  test.each(FORMS)('the reader of a %s topic gets every item and then completes, also after a cut', async (form) => {
    const topics = newTopics();
    const { seen, whileAway, logs } = await connected(topics, `${form}.a`);
    await whileAway(() => Promise.all([publishAll(topics, 'a', numbers(200)), topics.end('a')]));
    await until(() => seen.isDone || seen.error);
    expect([seen.items, seen.error, logs]).toEqual([numbers(200), undefined, []]);
  });

  test.each(FORMS)("the reader of a %s topic gets every item and then the ending's error", async (form) => {
    const topics = newTopics();
    const { seen } = await connected(topics, `${form}.a`);
    await topics.publish('a', 0);
    await until(() => seen.items.length === 1);
    await topics.end('a', { error: 'Stopped' });
    await until(() => seen.isDone || seen.error);
    expect([seen.items, seen.error]).toEqual([[0], expect.objectContaining({ message: 'Stopped' })]);
  });

  test('the first ending holds, refuses publishes, and outlasts the items', async () => {
    const topics = newTopics({ ms: 300 });
    const after = await topics.publish('a', 1);
    await Promise.all([topics.end('a'), topics.end('a', { error: 'Too late' })]);
    expect((await failureOf(topics.publish('a', 2))).message).toBe('The value was not published. The topic has ended.');
    for (const options of [{ from: 'start' }, { last: 1, latest: true }, { last: 1, volatile: true }] as const)
      expect(dataOf(await take(topics.subscribe('a', options), Infinity))).toEqual([1]);
    await sleep(900);
    for (const options of [{ after }, {}]) expect(await take(topics.subscribe('a', options), Infinity)).toEqual([]);
  });

  test('an Error in place of the options is refused, rather than end the topic well', async () => {
    expect((await failureOf(newTopics().end('a', new Error('No.') as never))).message).toContain('{ error:');
  });

  test("close() does not pass for a topic's end", async () => {
    const topics = newTopics();
    await topics.publish('a', 1);
    const seen = follow(topics.subscribe('a', { from: 'start' }));
    await until(() => seen.items.length === 1);
    await topics.close();
    await until(() => seen.error || seen.isDone);
    expect(seen.error).toMatchObject({ message: expect.stringContaining('closing') });
  });

  test.each([false, true])(
    'a deleted topic is a gap, with latest: %s, and its name can be used again',
    async (latest) => {
      const topics = newTopics();
      const seen = follow(topics.subscribe('a', { latest }));
      const after = await topics.publish('a', 'old');
      await until(() => seen.items.length === 1);
      await Promise.all([topics.end('b'), topics.delete('a'), topics.delete('b'), topics.delete('never used')]);
      for (const name of ['a', 'b']) {
        await topics.publish(name, 'new');
        expect(dataOf(await take(topics.subscribe(name, { from: 'start' }), 1))).toEqual(['new']);
      }
      await until(() => seen.error);
      const late = await failureOf(take(topics.subscribe('a', { after, latest }), 1));
      expect([isGap(seen.error), isGap(late), dataOf(seen.items)]).toEqual([true, true, ['old']]);
    },
  );
}
