import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, expect, test } from '@jest/globals';
import { Inject, UseInterceptors, type CallHandler } from '@nestjs/common';
import { Ctx, MessagePattern, Payload, RpcException } from '@nestjs/microservices';
import {
  Cursor,
  ErrorCode,
  isGap,
  RSocketContext,
  RSocketController,
  RSocketException,
  RSocketRecord,
  Topics,
} from 'nestjs-rsocket';
import type { ClientRSocketOptions, ServerRSocketOptions } from 'nestjs-rsocket';
import { RSocketClient } from 'nestjs-rsocket/browser';
import { listen } from 'nestjs-rsocket/core';
import { concat, map, NEVER, of } from 'rxjs';
import { WebSocket } from 'ws';
import { afterTest } from '../support/cleanup.js';
import { clientFor, serve } from '../support/nest.js';
import { TcpProxy } from '../support/proxy.js';
import { all, failureOf, until } from '../support/waiting.js';
import { cursorCounter, Feeds, follow, guard, numbers, publishAll, serveTopics, take } from './support.js';

const wrapping = { intercept: (_: unknown, next: CallHandler) => next.handle().pipe(map((data) => ({ data }))) };
let runs: unknown[] = [];
afterEach(() => void ([runs, guard.allows, guard.runs] = [[], true, 0]));

@RSocketController()
class Sources {
  constructor(@Inject(Topics) private readonly topics: Topics) {}

  @MessagePattern('rows')
  *rows(@Payload() count: number, @Cursor() after?: string) {
    runs.push(after);
    if (after === 'old') throw new RSocketException('The row is gone.', { details: { gap: true } });
    for (let id = Number(after ?? -1) + 1; id < count; id++) yield new RSocketRecord(id, { cursor: `${id}` });
  }

  @MessagePattern('heedless')
  heedless() {
    return concat(of(new RSocketRecord(1, { cursor: '1' })), NEVER);
  }

  @MessagePattern('plain')
  plain() {
    return concat(of(runs.push(0)), NEVER);
  }

  @MessagePattern('positioned')
  @UseInterceptors(wrapping)
  positioned(@Cursor() after?: string) {
    runs.push(after);
    return concat(of(new RSocketRecord(undefined, { cursor: 'start' })), after ? of(1) : NEVER);
  }

  @MessagePattern('quiet')
  quiet(@Cursor() after?: string) {
    if (after) throw new RSocketException('Too old.', { details: { gap: true } });
    return NEVER;
  }

  @MessagePattern('triggered')
  async *triggered(@Ctx() context: RSocketContext) {
    try {
      yield context.getRoute();
      for await (const _ of this.topics.subscribe('changes')) yield 'changed';
    } finally {
      runs.push('cleaned');
    }
  }

  @MessagePattern('gapping')
  gapping() {
    throw new RSocketException('Too old.', { details: { gap: true } });
  }

  @MessagePattern('failing')
  failing() {
    runs.push(0);
    throw new RpcException('No.');
  }
}

async function start(server: ServerRSocketOptions = {}, options: ClientRSocketOptions = {}) {
  const topics = new Topics();
  const providers = [{ provide: Topics, useValue: topics }];
  const served = await serve({ controllers: [Sources, Feeds], providers }, { server });
  const proxy = await TcpProxy.to(served.url);
  afterTest(() => proxy.close());
  const counting = cursorCounter();
  const client = clientFor(proxy.url, {
    ...counting.options,
    reconnect: { minDelayMs: 1, maxDelayMs: 20 },
    ...options,
  });
  return { ...served, topics, proxy, client, counter: counting.counter };
}

const RESUBSCRIBE = { resubscribe: true };

test("a handler's own cursors carry a stream through cuts, and what was received but not read comes once", async () => {
  const { client, proxy } = await start();
  const items = [];
  for await (const id of client.stream<number>('rows', 100, { ...RESUBSCRIBE, prefetch: 16 })) {
    if (items.push(id) % 30 === 1) await sleep(10, proxy.cut());
  }
  expect([items, runs.length > 3]).toEqual([numbers(100), true]);
});

test('a subscriber and send() see one unbroken stream too', async () => {
  const { client, proxy } = await start();
  await client.connect();
  void proxy.cutAfter(3000, 'down');
  expect(await all(client.send('rows', new RSocketRecord(200, RESUBSCRIBE)))).toEqual(numbers(200));
  expect(runs).toHaveLength(2);
});

test('the application can read a cursor and start from it', async () => {
  const { client } = await start();
  const [, { cursor, metadata }] = await take(client.stream('rows', 5).withMetadata(), 2);
  expect([cursor, { ...metadata }]).toEqual(['1', {}]);
  expect(await all(client.stream('rows', 5, { after: cursor }))).toEqual([2, 3, 4]);
  expect(await all(client.stream('rows', 5, { after: '4', prefetch: 1 }))).toEqual([]);
  expect(await all(client.stream('rows', 2, { after: null }))).toEqual([0, 1]);
  expect(isGap(await failureOf(client.stream('rows', 5, { after: 'old' })))).toBe(true);
});

test('a handler that gives cursors and takes none is a gap', async () => {
  const { client, proxy } = await start();
  const seen = follow(client.stream('heedless', 0, RESUBSCRIBE));
  await until(() => seen.items.length === 1);
  proxy.cut();
  await until(() => seen.error);
  expect([isGap(seen.error), seen.items]).toEqual([true, [1]]);
});

test('so is a server that knows nothing of cursors', async () => {
  const server = await listen(
    { url: 'tcp://127.0.0.1:0' },
    { requestStream: (_, stream) => void stream.next({ data: '1' }) },
  );
  afterTest(() => server.close());
  expect(isGap(await failureOf(clientFor(server.urls[0]).stream('a', 0, { after: '7' })))).toBe(true);
});

test.each([
  ['plain', [1, 2]],
  ['triggered', ['triggered', 'triggered']],
])('the route %s, which gives no cursor, starts again', async (route, items) => {
  const { client, proxy, logs } = await start();
  const seen = follow(client.stream(route, 0, RESUBSCRIBE));
  await until(() => seen.items.length === 1);
  proxy.cut();
  await until(() => seen.items.length === 2);
  expect([seen.items, logs]).toEqual([items, []]);
});

test('a generator that waits on a quiet topic is cleaned up when its caller leaves', async () => {
  const { client, logs } = await start();
  await take(client.stream('triggered'), 1);
  await until(() => runs.length === 1);
  expect([runs, logs]).toEqual([['cleaned'], []]);
});

test('a record without data is a position, which neither interceptors nor readers see', async () => {
  const { client, proxy, counter } = await start();
  const items = all(client.stream('positioned', 0, { ...RESUBSCRIBE, prefetch: 1 }));
  await until(() => counter.count === 1);
  proxy.cut();
  expect([await items, runs]).toEqual([[{ data: 1 }], [undefined, 'start']]);
});

test('onGap runs for a quiet source that never says where it starts, and its error ends the stream', async () => {
  const { client } = await start();
  const onGap = () => Promise.reject(new Error('The reload failed.'));
  const error = await failureOf(client.stream('quiet', 0, { after: '1', resubscribe: { onGap } }));
  expect(error.message).toBe('The reload failed.');
});

test('onGap also runs if the new stream ends without an item', async () => {
  const { client } = await start();
  const onGap = () => runs.push('reloaded');
  expect(await all(client.stream('rows', 0, { after: 'old', resubscribe: { onGap } }))).toEqual([]);
  expect(runs).toEqual(['old', undefined, 'reloaded']);
});

test('a gap that starting from the present does not cure ends the stream', async () => {
  const { client } = await start();
  expect(isGap(await failureOf(client.stream('gapping', 0, { after: '1', resubscribe: { onGap() {} } })))).toBe(true);
});

test("guards run again, and an application's error ends the stream", async () => {
  const { client, proxy, counter } = await start();
  expect([(await failureOf(client.stream('failing', 0, RESUBSCRIBE))).message, runs]).toEqual(['No.', [0]]);
  const seen = follow(client.stream('direct.a', 0, RESUBSCRIBE));
  await until(() => counter.count === 1);
  guard.allows = false;
  proxy.cut();
  await until(() => seen.error);
  expect([seen.error, guard.runs]).toMatchObject([{ message: 'Forbidden resource' }, 2]);
});

test.each([
  ['of this library', {}],
  ['of another', { peerKind: 'other' as const }],
])('a drain moves the stream of a client %s to another server, without waiting for it', async (_, kind) => {
  const topics = new Topics();
  const servers = [await serveTopics(topics, { gracePeriodMs: 600_000 }), await serveTopics(topics)];
  const proxy = await TcpProxy.to(servers[0].url);
  afterTest(() => proxy.close());
  const { counter, options } = cursorCounter();
  const seen = follow(clientFor(proxy.url, { ...options, ...kind }).stream('direct.a', 0, RESUBSCRIBE));
  await until(() => counter.count === 1);
  proxy.target = servers[1].url;
  await Promise.all([servers[0].app.close(), publishAll(topics, 'a', numbers(5))]);
  await publishAll(topics, 'a', numbers(5, 5));
  await until(() => seen.items.length === 10);
  expect([seen.items, servers[0].logs]).toEqual([numbers(10), []]);
});

test.each<[string, object, (served: Awaited<ReturnType<typeof start>>) => Promise<unknown>]>([
  ['expireAt', {}, async ({ server }) => [...server.peers][0].expireAt(0)],
  [
    "an outage that outlasts a session, maxWaitMs and the client's timeoutMs",
    { resume: { sessionTimeoutMs: 30 }, limits: { maxWaitMs: 30 }, timeoutMs: 250 },
    async ({ proxy }) => {
      proxy.refuses = true;
      await sleep(600, proxy.cut());
      proxy.refuses = false;
    },
  ],
])('a stream goes on after %s', async (_, options, interrupt) => {
  const served = await start({ resume: true }, options);
  const seen = follow(served.client.stream('direct.a', 0, RESUBSCRIBE));
  await until(() => served.counter.count === 1);
  await interrupt(served);
  await until(() => guard.runs === 2);
  await served.topics.publish('a', 1);
  await until(() => seen.items.length === 1 || seen.error);
  expect(seen.items).toEqual([1]);
});

test('a reader that leaves in the same shutdown as its client gets no error, and one that stays does', async () => {
  const { client, proxy, counter } = await start({}, { gracePeriodMs: 600_000 });
  const errors: unknown[] = [];
  const leaving = client.stream('direct.a', 0, RESUBSCRIBE).subscribe({ error: (error) => errors.push(error) });
  const staying = failureOf(client.stream('direct.a', 0, RESUBSCRIBE));
  await until(() => counter.count === 2);
  const closing = client.close();
  setImmediate(() => leaving.unsubscribe());
  await closing;
  expect([errors, (await staying).errorCode, proxy.arrivals]).toEqual([[], ErrorCode.CONNECTION_CLOSE, 1]);
});

test('close(), a signal and a deadline each end it for good, also while it waits to subscribe again', async () => {
  const { client, proxy, counter } = await start();
  const controller = new AbortController();
  const read = (options: object) => follow(client.stream('direct.a', 0, { ...RESUBSCRIBE, ...options }));
  const [closed, aborted, late] = [read({}), read({ signal: controller.signal }), read({ timeoutMs: 500 })];
  await until(() => counter.count === 3);
  proxy.refuses = true;
  proxy.cut();
  await until(() => late.error);
  controller.abort();
  await client.close();
  await until(() => closed.error);
  expect([closed.error, aborted.error, late.error]).toMatchObject([
    { errorCode: ErrorCode.CONNECTION_CLOSE },
    { message: expect.stringContaining('aborted') },
    { message: expect.stringContaining('timeoutMs (500)') },
  ]);
  const { arrivals } = proxy;
  await sleep(200);
  expect(proxy.arrivals).toBe(arrivals);
});

test('wrong options fail clearly, and are not tried again', async () => {
  const { client } = await start();
  const messageOf = async (call: never) => (await failureOf(call)).message;
  expect(await messageOf(client.request('rows', 1, RESUBSCRIBE) as never)).toMatch(/Only a stream/);
  expect(await messageOf(client.channel('rows', [], { after: '1' }) as never)).toMatch(/Only a stream/);
  expect(await messageOf(client.stream('rows', 1, { ...RESUBSCRIBE, after: 5 as never }) as never)).toMatch(
    /must be a string/,
  );
  expect(await messageOf(client.stream('rows', 1, { ...RESUBSCRIBE, prefetch: 0 }) as never)).toMatch(/prefetch/);
  expect(() => client.stream('rows', 1, { resubscribe: { ongap() {} } as never })).toThrow(/ongap is unknown/);
});

test.each(['online', 'visibilitychange'])(
  'in a browser, %s replaces a dead link and skips the backoff',
  async (event) => {
    const page = Object.assign(new EventTarget(), { visibilityState: 'visible' });
    const globals = {
      document: page,
      addEventListener: page.addEventListener.bind(page),
      removeEventListener: page.removeEventListener.bind(page),
    };
    Object.assign(globalThis, globals);
    afterTest(() => Object.keys(globals).forEach((name) => Reflect.deleteProperty(globalThis, name)));
    const { proxy, topics } = await start({ url: 'ws://127.0.0.1:0' });
    const reconnect = { minDelayMs: 600_000 };
    const client = new RSocketClient({ url: proxy.url, reconnect, webSocket: (url) => new WebSocket(url) as never });
    afterTest(() => client.close());
    const statuses: string[] = [];
    client.status.subscribe((status) => statuses.push(status));
    const seen = follow(client.stream('direct.a', 0, { ...RESUBSCRIBE, after: await topics.cursor('a') }));
    await until(() => guard.runs === 1);
    if (event === 'online') proxy.blackHole();
    else proxy.cut();
    await topics.publish('a', 1);
    page.dispatchEvent(new Event(event));
    await until(() => statuses.includes('reconnecting'));
    page.dispatchEvent(new Event(event));
    await until(() => seen.items.length === 1);
    expect(seen.items).toEqual([1]);
  },
);
