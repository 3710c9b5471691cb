import { describe, expect, test } from '@jest/globals';
import { Catch, Module } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { isGap, Topics, TopicsModule } from 'nestjs-rsocket';
import { throwError } from 'rxjs';
import { clientFor, recordingLogger, serve } from '../support/nest.js';
import { failureOf, until } from '../support/waiting.js';
import { describeStore } from './store-behaviour.js';
import { cursorCounter, Feeds, follow, numbers, publishAll, serveTopics, take } from './support.js';

describe('in memory', () => describeStore(() => undefined));

test('a subscriber of the status that throws is logged', () => {
  const logger = recordingLogger();
  new Topics({ logger }).status.subscribe(() => {
    throw new Error('Broken.');
  });
  expect(logger.lines).toEqual([expect.stringContaining('Broken.')]);
});

test('a cursor of a process that has restarted is a gap', async () => {
  const after = await new Topics().publish('a', 1);
  const topics = new Topics();
  await publishAll(topics, 'a', numbers(3));
  expect(isGap(await failureOf(take(topics.subscribe('a', { after }), 1)))).toBe(true);
});

test.each(['direct', 'delegated'])('an item of a %s topic is encoded once for all readers', async (form) => {
  let encodings = 0;
  const codec = {
    mimeTypes: ['application/json'],
    encode: (value: unknown) => (encodings++, JSON.stringify(value)),
    decode: () => 0,
  };
  const topics = new Topics();
  const { url } = await serveTopics(topics, { codecs: [codec] });
  const { counter, options } = cursorCounter();
  const readers = numbers(5).map(() =>
    follow(clientFor(url, options).stream(`${form}.a`, undefined, { resubscribe: true })),
  );
  await until(() => counter.count === 5);
  await publishAll(topics, 'a', [{ n: 1 }, { n: 2 }]);
  await until(() => readers.every(({ items }) => items.length === 2));
  expect(encodings).toBe(2);
});

test('clients with other MIME types each get their own encoding', async () => {
  const topics = new Topics();
  const { url } = await serveTopics(topics);
  const after = await topics.cursor('a');
  await publishAll(topics, 'a', [{ n: 1 }, 'text']);
  for (const options of [{}, { dataMimeType: 'application/cbor' }, { compact: false }, { peerKind: 'other' as const }])
    expect(await take(clientFor(url, options).stream('direct.a', undefined, { after }), 2)).toEqual([{ n: 1 }, 'text']);
});

test("a filter that takes every error can't hide a gap", async () => {
  @Catch()
  class Everything {
    catch = () => throwError(() => 'Something went wrong');
  }
  const providers = [{ provide: APP_FILTER, useClass: Everything }];
  const { client } = await serve({ imports: [TopicsModule.register()], controllers: [Feeds], providers });
  const after = await new Topics().publish('a', 1);
  expect(isGap(await failureOf(client.stream('delegated.a', undefined, { after })))).toBe(true);
});

test('TopicsModule provides Topics to every module, and closes it with the application', async () => {
  @Module({ providers: [{ provide: 'ITEMS', useValue: 1 }], exports: ['ITEMS'] })
  class Settings {}
  @Module({ controllers: [Feeds] })
  class Feature {}
  const useFactory = async (items: number) => ({ history: { items } });
  const { app, client } = await serve({
    imports: [TopicsModule.registerAsync({ imports: [Settings], inject: ['ITEMS'], useFactory }), Feature],
  });
  const topics = app.get(Topics);
  const [first, second] = await publishAll(topics, 'a', numbers(3));
  expect(await take(client.stream('direct.a', undefined, { after: second }), 1)).toEqual([2]);
  expect(isGap(await failureOf(client.stream('direct.a', undefined, { after: first })))).toBe(true);
  await app.close();
  expect((await failureOf(topics.publish('a', 1))).message).toMatch(/closed/);
});

test.each([
  [{ history: { items: 0 } }, /history\.items/],
  [{ history: 5 }, /history must be an object/],
  [{ store: 'redis://localhost' }, /redisStore/],
  [{ url: 'redis://localhost' }, /url is unknown/],
])('the options %j are refused', (options, message) => {
  expect(() => new Topics(options as never)).toThrow(message);
});
