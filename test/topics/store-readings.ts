// The ways to read a topic: volatile, with onGap, and through filter and map.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { isGap } from 'nestjs-rsocket';
import { firstValueFrom } from 'rxjs';
import { clientFor } from '../support/nest.js';
import { recordTelemetry } from '../support/otel.js';
import { TcpProxy } from '../support/proxy.js';
import { afterTest } from '../support/cleanup.js';
import { failureOf, until } from '../support/waiting.js';
import {
  connected,
  cursorCounter,
  dataOf,
  follow,
  type NewTopics,
  numbers,
  publishAll,
  serveTopics,
  take,
} from './support.js';

export function describeReadings(newTopics: NewTopics) {
  test('a volatile reader gets no cursors, and starts anew after a cut', async () => {
    const topics = newTopics({ items: 5 });
    const { url, logs } = await serveTopics(topics);
    const proxy = await TcpProxy.to(url);
    afterTest(() => proxy.close());
    const { counter, options } = cursorCounter();
    await topics.publish('a', 'first');
    const seen = follow(clientFor(proxy.url, options).stream('volatile.a', undefined, { resubscribe: true }));
    await until(() => seen.items.length === 1);
    proxy.refuses = true;
    proxy.cut();
    await publishAll(topics, 'a', numbers(20));
    proxy.refuses = false;
    await until(() => seen.items.length === 2 || seen.error);
    expect([seen.items, counter.count, logs]).toEqual([['first', 19], 0, []]);
  });

  test.each(['volatile', 'onGap'])('a reader with %s that has fallen behind goes on at the present', async (option) => {
    const topics = newTopics({ items: 5 });
    const order: unknown[] = [];
    const onGap = async () => {
      await topics.publish('a', 'during');
      await sleep(20);
      order.push('reloaded');
    };
    const reader = topics.subscribe('a', option === 'onGap' ? { onGap } : { volatile: true })[Symbol.asyncIterator]();
    await publishAll(topics, 'a', numbers(20));
    void reader.next().then(({ value }) => order.push(value.data));
    if (option === 'onGap') await until(() => order.length === 2);
    else await until(() => topics.publish('a', 'later').then(() => order.length > 0));
    expect(order).toEqual(option === 'onGap' ? ['reloaded', 'during'] : ['later']);
  });

  test.each(['sifted', 'sifted-delegated', 'sifted-intercepted'])(
    'a %s topic keeps its cursors, and moves them past more dropped items than the history holds',
    async (form) => {
      const topics = newTopics({ items: 20 });
      const { seen, whileAway, logs, counter } = await connected(topics, `${form}.a`);
      for (const n of numbers(195)) {
        const before = counter.count;
        await topics.publish('a', n);
        await until(() => counter.count > before);
      }
      await whileAway(() => publishAll(topics, 'a', numbers(10, 195)));
      await until(() => seen.items.length === 3 || seen.error);
      expect([seen.items, seen.error, logs]).toEqual([[{ n: 0 }, { n: 100 }, { n: 200 }], undefined, []]);
    },
  );

  test('dropped items do not move the cursor past one that the handler holds back', async () => {
    const topics = newTopics();
    const { seen, whileAway } = await connected(topics, 'sifted-late.a');
    await publishAll(topics, 'a', numbers(50));
    await sleep(100);
    await whileAway(() => topics.publish('a', 100));
    await until(() => seen.items.length > 0 || seen.error);
    expect(seen.items).toEqual([{ n: 0 }]);
  });

  test('in a process, filter and map see plain values in order, and their errors end the reading', async () => {
    const topics = newTopics();
    const all = topics.subscribe<number>('a');
    const cursors = await publishAll(topics, 'a', numbers(6));
    const odd = all.map(async (n) => sleep(6 - n, n * 10)).filter((n) => n % 20 > 0);
    expect((await take(odd, 3)).map(({ data, options }) => [data, options.cursor])).toEqual(
      [1, 3, 5].map((n) => [n * 10, cursors[n]]),
    );
    expect(
      await failureOf(
        take(
          all.filter(() => Promise.reject('No.')),
          1,
        ),
      ),
    ).toBe('No.');
    expect(
      (
        await failureOf(
          take(
            all.map(() => undefined),
            1,
          ),
        )
      ).message,
    ).toContain('use filter()');
  });

  test('a signal ends a reading whose filter never settles', async () => {
    const topics = newTopics();
    const controller = new AbortController();
    const never = () => new Promise(() => controller.abort('enough'));
    const subscription = topics.subscribe('a', { signal: controller.signal }).filter(never);
    await topics.publish('a', 1);
    expect(await failureOf(take(subscription, 1))).toBe('enough');
  });

  test('whatever has toJSON is stored as that gives it', async () => {
    class Decimal {
      toJSON = () => ({ $numberDecimal: '1.10' });
    }
    class Row {
      password = 'secret';
      toJSON = () => ({ price: new Decimal() });
    }
    const topics = newTopics();
    await topics.publish('a', [new Row()]);
    expect(dataOf(await take(topics.subscribe('a', { last: 1 }), 1))).toEqual([
      [{ price: { $numberDecimal: '1.10' } }],
    ]);
  });

  test('status and metrics show the store, the publishes, the readers and the gaps', async () => {
    const { telemetry, points, counts } = recordTelemetry();
    const value = async (name: string) => (await points(`rsocket.topics.${name}`))[0].value;
    const topics = newTopics({ items: 1 }, { telemetry });
    expect(await firstValueFrom(topics.status)).toBe('connected');
    await Promise.allSettled([1, 2, undefined].map((each) => topics.publish('a', each)));
    follow(topics.subscribe('a'));
    expect(isGap(await failureOf(take(topics.subscribe('a', { from: 'start' }), 1)))).toBe(true);
    expect(await counts('rsocket.topics.publishes', 'rsocket.topics.outcome')).toEqual({ stored: 2, failed: 1 });
    expect([await value('readers'), await value('gaps')]).toEqual([1, 1]);
    await topics.close();
    expect([await value('readers'), await firstValueFrom(topics.status)]).toEqual([0, 'disconnected']);
  });
}
