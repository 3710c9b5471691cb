import { expect, test } from '@jest/globals';
import { type CallHandler, UseInterceptors } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import {
  type ClientRSocket,
  type ClientRSocketOptions,
  Cursor,
  isGap,
  RSocketController,
  RSocketRecord,
  Topics,
} from 'nestjs-rsocket';
import { bufferTime, concatMap, delay, filter, from, map, type Observable, of } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { TcpProxy } from '../support/proxy.js';
import { until } from '../support/waiting.js';
import { cursorCounter, follow, numbers, publishAll, serveTopics } from './support.js';

type Relay = (upstream: ClientRSocket, after: string | undefined) => unknown;

/** Publishes some items, cuts the link once those that are expected have come, and publishes more meanwhile. */
async function readAcrossCut(
  relay: Relay,
  before: number,
  expected: number,
  operate = (items: Observable<number>): Observable<unknown> => items,
  last = 5,
  client: ClientRSocketOptions = {},
) {
  const topics = new Topics();
  const upstream = clientFor((await serveTopics(topics)).url, client);
  @RSocketController()
  class Gateway {
    @MessagePattern('feed')
    @UseInterceptors({ intercept: (_: unknown, next: CallHandler) => operate(next.handle()) })
    feed(@Cursor() after?: string) {
      return relay(upstream, after);
    }
  }
  const proxy = await TcpProxy.to((await serve([Gateway])).url);
  afterTest(() => proxy.close());
  const { counter, options } = cursorCounter();
  const seen = follow(clientFor(proxy.url, options).stream('feed', 0, { resubscribe: true }));
  await until(() => counter.count === 1);
  await publishAll(topics, 'a', numbers(before));
  await until(() => seen.items.flat().length === expected);
  proxy.cut();
  await publishAll(topics, 'a', numbers(6 - before, before));
  await until(() => seen.error || seen.items.flat().includes(last));
  return seen;
}

const returned: Relay = (upstream, after) => upstream.stream('direct.a', 0, { after });

test.each<[string, Relay]>([
  ['returned', returned],
  ['returned with resubscribe', (upstream, after) => upstream.stream('direct.a', 0, { after, resubscribe: true })],
  [
    'remade in a loop',
    async function* (upstream, after) {
      for await (const { data, cursor } of upstream.stream('direct.a', 0, { after }).withMetadata())
        yield new RSocketRecord(data, { cursor });
    },
  ],
])('a stream that a gateway has %s is unbroken, quiet or busy', async (_, relay) => {
  for (const before of [0, 3]) expect((await readAcrossCut(relay, before, before)).items).toEqual(numbers(6));
});

test.each<[string, ClientRSocketOptions]>([
  ['a serializer', { serializer: { serialize: (packet) => packet } }],
  ['an async serializer', { serializer: { serialize: async (packet) => packet } }],
  ['a deserializer', { deserializer: { deserialize: (packet) => packet } }],
  ['an interceptor', { interceptors: [(call, next) => next(call).pipe(delay(5))] }],
])("so is one that has come through %s of the gateway's client", async (_, options) => {
  for (const before of [0, 3])
    expect((await readAcrossCut(returned, before, before, undefined, 5, options)).items).toEqual(numbers(6));
});

test('one whose cursors the gateway drops is a gap', async () => {
  const { items, error } = await readAcrossCut(
    (upstream, after) => upstream.stream('direct.a', 0, { after }).pipe(map((n) => n)),
    3,
    3,
  );
  expect([items, isGap(error)]).toEqual([numbers(3), true]);
});

test("a gap behind a gateway reaches the reader, although the gateway's call has an onGap", async () => {
  const topics = new Topics({ history: { items: 2 } });
  const backLink = await TcpProxy.to((await serveTopics(topics)).url);
  afterTest(() => backLink.close());
  const upstream = clientFor(backLink.url);
  @RSocketController()
  class Gateway {
    @MessagePattern('feed')
    feed(@Cursor() after?: string) {
      return upstream.stream('direct.a', 0, { after, resubscribe: { onGap() {} } });
    }
  }
  const { client } = await serve([Gateway]);
  const seen = follow(client.stream('feed', 0, { resubscribe: true, after: await topics.publish('a', 0) }));
  await topics.publish('a', 1);
  await until(() => seen.items.length === 1);
  backLink.cut();
  await publishAll(topics, 'a', numbers(5000, 2));
  await until(async () => (await topics.publish('a', -1), seen.error || seen.items.length > 1));
  expect([seen.items, isGap(seen.error)]).toEqual([[1], true]);
});

test('a gateway that relays without the cursor is told that its readers start again', async () => {
  const upstream = clientFor((await serveTopics(new Topics())).url);
  @RSocketController()
  class Gateway {
    @MessagePattern('feed')
    feed() {
      return upstream.stream('direct.a');
    }
  }
  const { client, logs } = await serve([Gateway]);
  follow(client.stream('feed', 0, { resubscribe: true }));
  await until(() => logs.length > 0, 3000);
  expect(logs).toEqual([expect.stringContaining('relays a stream without the option after')]);
});

const halves = numbers(6).flatMap((n) => [n, n + 0.5]);

test.each<[string, number[], (items: Observable<number>) => Observable<unknown>]>([
  ['splits items at once', halves, (items) => items.pipe(concatMap((n) => of(n, n + 0.5)))],
  ['splits them later', halves, (items) => items.pipe(concatMap((n) => from([n, n + 0.5]).pipe(delay(30))))],
  [
    'drops some and delays the rest',
    [0, 2, 3, 4, 5],
    (items) =>
      items.pipe(
        filter((n) => n !== 1),
        delay(30),
      ),
  ],
  [
    'collects them',
    numbers(6),
    (items) =>
      items.pipe(
        bufferTime(50),
        filter((batch) => batch.length > 0),
      ),
  ],
])('a relayed stream is unbroken behind an interceptor that %s', async (_, expected, operate) => {
  const beforeCut = expected.filter((n) => n < 3).length;
  const { items, error } = await readAcrossCut(returned, 3, beforeCut, operate, expected.at(-1));
  expect([items.flat(), error]).toEqual([expected, undefined]);
});
