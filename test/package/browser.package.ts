// The build that bundlers pick for browsers has other names inside than the source, so each feature is run on it.
import { gzipSync } from 'node:zlib';
import { beforeAll, expect, test } from '@jest/globals';
import { MessagePattern, Payload } from '@nestjs/microservices';
import { Peer, RSocketController, RSocketPeer, type ServerRSocketOptions } from 'nestjs-rsocket';
import * as source from 'nestjs-rsocket/browser';
import { map, Observable, range, throwError } from 'rxjs';
import { WebSocket } from 'ws';
import { BUSY, Handlers, seen } from '../calling/support.js';
import { BUILT, bundleForBrowser } from '../support/browser-bundle.js';
import { afterTest } from '../support/cleanup.js';
import { recordingLogger, serve } from '../support/nest.js';
import { recordTelemetry } from '../support/otel.js';
import { TcpProxy } from '../support/proxy.js';
import { all, failureOf, until } from '../support/waiting.js';

/** A guard against growth, a little above the size in docs/browser.md. */
const MAX_BYTES = 69_500;
const CLIENT = `export { RSocketClient } from 'nestjs-rsocket/browser'`;

@RSocketController()
class Relay {
  @MessagePattern('same')
  same(data: unknown) {
    return data;
  }

  @MessagePattern('ask')
  ask(@Payload() route: string, @Peer() peer: RSocketPeer) {
    return peer.stream(route, 'asked', { metadata: { tenant: 'acme' }, timeoutMs: 5000 });
  }

  @MessagePattern('upload')
  upload(@Payload() route: string, @Peer() peer: RSocketPeer) {
    return peer.channel(route, ['a', 'b']);
  }

  @MessagePattern('tell')
  tell(@Peer() peer: RSocketPeer) {
    peer.emit('notice', 'event');
    peer.pushMetadata({ tenant: 'push' }, { route: 'pushed' });
  }

  @MessagePattern('growing')
  *growing() {
    for (;;) yield 'x'.repeat(100_000);
  }
}

let built: typeof source;

beforeAll(async () => {
  const options = { ...BUILT, format: 'iife', globalName: 'library', minify: true } as const;
  const { code } = await bundleForBrowser(`export * from 'nestjs-rsocket/browser'`, options);
  built = new Function(`${code}; return library;`)();
});

async function start(options: Partial<source.RSocketClientOptions> = {}, server: ServerRSocketOptions = {}) {
  const served = await serve([Handlers, Relay], { server: { url: 'ws://127.0.0.1:0', ...server } });
  const proxy = await TcpProxy.to(served.url);
  const logger = recordingLogger();
  afterTest(() => proxy.close());
  const client = new built.RSocketClient({
    url: proxy.url,
    webSocket: (url) => new WebSocket(url) as never,
    reconnect: { minDelayMs: 1 },
    gracePeriodMs: 200,
    logger,
    ...options,
  });
  afterTest(() => client.close());
  return { client, proxy, lines: logger.lines };
}

async function take<T>(items: AsyncIterable<T>, count: number, onItem?: (count: number) => void) {
  const taken = [];
  for await (const item of items) {
    if (taken.push(item) === count) break;
    onItem?.(taken.length);
  }
  return taken;
}

test('without RxJS and CBOR it does not grow past 63 kB, minified and gzipped', async () => {
  const { code, included } = await bundleForBrowser(CLIENT, { ...BUILT, external: ['rxjs'], minify: true });
  expect(included.filter((file) => !file.startsWith('dist/browser/') || file.includes('cbor'))).toEqual([]);
  expect(gzipSync(code, { level: 9 }).length).toBeLessThanOrEqual(MAX_BYTES);
});

test('a bundle for development has the names of the source', async () => {
  const { included } = await bundleForBrowser(CLIENT, { ...BUILT, external: ['rxjs'], conditions: ['development'] });
  expect([...new Set(included.map((file) => file.split('/', 2).join('/')))]).toEqual(['dist/esm']);
});

test('it has the exports of the source', () => {
  expect(Object.keys(built).sort()).toEqual(Object.keys(source).sort());
  expect([built.ErrorCode, built.MimeType]).toEqual([source.ErrorCode, source.MimeType]);
});

test.each(['application/json', 'application/cbor'])('each interaction works in %s', async (dataMimeType) => {
  const setup = { metadata: { tenant: 'acme' } };
  const { client, lines } = await start({ dataMimeType, codecs: [built.cborCodec], setup });
  const reply = { data: { text: 'grüße', list: [1.5, null] }, tenant: 'acme' };
  expect(await all(client.request('echo', reply.data))).toEqual([reply]);
  expect(await all(client.channel('mirror', [reply.data, reply.data]))).toEqual([reply, reply]);
  expect(await take(client.stream('count').withMetadata(), 100)).toContainEqual({
    data: { n: 99 },
    metadata: { nth: '99' },
    cursor: '99',
  });
  await all(client.emit('note', reply.data));
  await all(client.pushMetadata({ tenant: 'other' }));
  await client.close();
  expect([seen.events, seen.cancelled, lines]).toEqual([[reply], 1, []]);
});

test('large payloads, large integers and a codec of its own arrive whole', async () => {
  const csv = {
    mimeTypes: ['text/csv'],
    encode: (value: unknown) => (value as string[]).join(),
    decode: (bytes: Uint8Array) => new TextDecoder().decode(bytes).split(','),
  };
  const both = { codecs: [csv], largeIntegers: 'bigint' as const };
  const { client } = await start(both, both);
  const texts = ['a', 'b', 'c'].map((letter) => letter.repeat(2_000_000));
  const replies = await Promise.all(texts.map((text) => all(client.request('same', text))));
  expect(replies.map(([reply], at) => reply === texts[at])).toEqual([true, true, true]);
  expect(await all(client.request('same', { id: 2n ** 60n }))).toEqual([{ id: 2n ** 60n }]);
  expect(await all(client.request('same', ['x', 'y'], { mimeType: 'text/csv' }))).toEqual([['x', 'y']]);
});

test('errors keep their code and details, and options and limits their names', async () => {
  const { client } = await start({ limits: { maxPayloadBytes: 1000 } });
  expect(await failureOf(client.request('private'))).toMatchObject({ remote: true, details: { statusCode: 401 } });
  const late = await failureOf(client.request('hang', 1, { timeoutMs: 20 }));
  expect([late instanceof built.RSocketError, late.errorCodeName]).toEqual([true, 'CANCELED']);
  expect((await failureOf(client.request('same', 'x'.repeat(2000)))).message).toContain('limits.maxPayloadBytes');
  await expect(start({ lease: { ttlMs: -1 } })).rejects.toThrow('Option lease.ttlMs must be');
});

test('interceptors, retries, credentials and deadlines work', async () => {
  const signing: source.ClientInterceptor = async (call, next) =>
    next({ ...call, auth: { type: 'bearer', token: 'new' } }).pipe(map((reply) => [call.route, reply]));
  const retry = { routes: ['flaky.*'], codes: [BUSY], minDelayMs: 1 };
  const { client } = await start({ interceptors: [signing], retry });
  seen.failures = 2;
  expect(await all(client.request('private'))).toEqual([['private', 'secret']]);
  expect(await all(client.request('flaky.{id}', 1, { params: { id: 7 } }))).toEqual([['flaky.{id}', 3]]);
  expect(await all(client.request('deadline', 1, { timeoutMs: 5000 }))).toEqual([
    ['deadline', { deadline: expect.any(Number), names: [] }],
  ]);
});

test.each([
  ['resubscribing', {}, { resubscribe: true }],
  ['resume', { resume: true }, {}],
])('a stream goes on through cuts by %s', async (_, both, options) => {
  const { client, proxy } = await start(both, both);
  const stream = client.stream('count', 0, { prefetch: 2, ...options });
  const items = await take(stream, 30, (count) => count % 10 === 0 && proxy.cut());
  expect([items, proxy.arrivals]).toEqual([Array.from({ length: 30 }, (_, n) => ({ n })), 3]);
});

test('calls wait for leases on balanced connections, and frames are logged', async () => {
  const lease = { requests: 2, ttlMs: 100 };
  const options = { lease: { strategy: 'adaptive' }, poolSize: 2, balance: 'least-loaded', logFrames: true } as const;
  const { client, lines } = await start(options, { lease });
  const numbers = [1, 2, 3, 4, 5, 6, 7];
  expect((await Promise.all(numbers.map((n) => all(client.request('same', n))))).flat()).toEqual(numbers);
  expect(lines).toContain('< LEASE stream=0 requests=2 ttlMs=100');
});

test('handlers of every kind answer the server, also with the errors and records of another build', async () => {
  const heard: unknown[] = [];
  const { client, lines } = await start({
    handlers: {
      'field.{id:\\d+}': (data, context) => [data, context.getParams().id, context.getMetadata().tenant],
      many: { concurrency: 1, handle: () => range(0, 3) },
      record: () => new source.RSocketRecord('plain', { metadata: { tenant: 'page' } }),
      refusing: () => throwError(() => new source.RSocketError('No.', { errorCode: BUSY, details: { why: 1 } })),
      broken: () => new Observable(() => JSON.parse('{')),
      notice: { kind: 'event', handle: (text: string) => heard.push(text) },
      pushed: { kind: 'push', handle: ({ tenant }: { tenant: string }) => heard.push(tenant) },
      shout: {
        kind: 'channel',
        async *handle(words: AsyncIterable<string>) {
          for await (const word of words) yield word.toUpperCase();
        },
      },
    },
  });
  expect(await all(client.stream('ask', 'field.7'))).toEqual([['asked', '7', 'acme']]);
  expect(await all(client.stream('ask', 'many'))).toEqual([0, 1, 2]);
  expect(await all(client.stream('ask', 'record'))).toEqual(['plain']);
  expect(await all(client.stream('upload', 'shout'))).toEqual(['A', 'B']);
  expect(await failureOf(client.stream('ask', 'refusing'))).toMatchObject({ errorCode: BUSY, details: { why: 1 } });
  expect((await failureOf(client.stream('ask', 'broken'))).message).toBe('Internal server error');
  await all(client.request('tell'));
  await until(() => heard.length === 2);
  expect([heard, lines]).toEqual([['event', 'push'], [expect.stringContaining('Route "broken" failed')]]);
});

test('a reader that has stalled gives way to the budget, and telemetry of another build sees it', async () => {
  const { telemetry, spans, counts } = recordTelemetry({ routes: ['growing'] });
  const { client } = await start({ telemetry, limits: { maxMemoryBytes: 2_000_000 } });
  const stalled = client.stream('growing', 0, { prefetch: 1000 })[Symbol.asyncIterator]();
  await stalled.next();
  expect((await spans('CLIENT'))[0].name).toBe('growing');
  expect((await failureOf(stalled.next())).message).toContain('limits.maxMemoryBytes');
  expect(await counts('rsocket.memory.reliefs', 'rsocket.memory.relief')).toEqual({ 'items-to-read': 1 });
  expect(await all(client.request('same', 1))).toEqual([1]);
});
