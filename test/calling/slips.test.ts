import { expect, test } from '@jest/globals';
import { RSocketClient as BrowserClient } from 'nestjs-rsocket/browser';
import { RSocketClient, type RSocketClientOptions } from 'nestjs-rsocket/core';
import { of } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { recordingLogger, serve } from '../support/nest.js';
import { all, failureOf } from '../support/waiting.js';
import { seen, start } from './support.js';

async function coreClient(options: RSocketClientOptions = {}, Client = RSocketClient) {
  const client = new Client({ url: (await start()).url, ...options });
  afterTest(() => client.close());
  return client;
}

test.each<[string, (client: RSocketClient) => unknown]>([
  ['Promise', () => Promise.resolve({ a: 1 })],
  ['ReadableStream', () => new ReadableStream()],
  ['Inbound', (client) => client.request('echo', 1)],
])('the %s is refused as data', async (name, make) => {
  const client = await coreClient();
  expect((await failureOf(client.request('echo', make(client)))).message).toContain(`${name} can't be sent`);
  expect(seen.runs).toBe(0);
});

test('a promise is refused as an item, and as what a codec gives', async () => {
  const codec = { mimeTypes: ['text/csv'], encode: (async () => 'a') as never, decode: String };
  const client = await coreClient({ codecs: [codec] });
  expect((await failureOf(client.channel('mirror', of(Promise.resolve(1))))).message).toContain('Promise');
  expect((await failureOf(client.request('echo', 1, { mimeType: 'text/csv' }))).message).toContain('async');
});

test('options and metadata whose members would be missed are refused', async () => {
  await expect(coreClient({ setup: Promise.resolve({}) as never })).rejects.toThrow('not a Promise');
  await expect(coreClient({ setup: { metadata: new Map() as never } })).rejects.toThrow('not a Map');
  const metadata = new Headers({ tenant: 'acme' }) as never;
  for (const client of [await coreClient(), await coreClient({ interceptors: [(call, next) => next(call)] })])
    expect((await failureOf(client.request('echo', 1, { metadata }))).message).toContain('plain object');
});

test('a route must be a string, or absent', async () => {
  const client = await coreClient();
  expect((await failureOf(client.request({ cmd: 'sum' } as never))).message).toContain('must be a string');
  expect(await failureOf(client.request(undefined as never))).toMatchObject({ remote: true });
});

test("a subclass's members don't replace those of the library", async () => {
  class Own extends RSocketClient {
    logger = 'own';
    gateway = 'eu';
    ownCaller = 'me';
    setRouter = 'no';

    call(route: string) {
      return all(this.request(route, 1));
    }
  }
  const client = (await coreClient({}, Own as never)) as Own;
  expect(await client.call('echo')).toEqual([{ data: 1 }]);
});

// Vue wraps only what has no tag in a Proxy, through which private fields can't be read.
test('a client has a tag of its own', async () => {
  expect(Object.prototype.toString.call(await coreClient())).toBe('[object RSocketClient]');
});

test('the browser client explains a wrong URL and a wrong socket', async () => {
  for (const url of ['/rsocket', 'http://127.0.0.1:0'])
    expect(() => new BrowserClient({ url })).toThrow('must start with ws:// or wss://');
  for (const webSocket of [() => undefined, async () => ({})] as never[]) {
    const client = new BrowserClient({ url: 'ws://127.0.0.1:0', reconnect: false, webSocket });
    expect((await failureOf(client.connect())).message).toContain('must return a WebSocket');
  }
});

test('an unknown event is logged once, with the name that was probably meant', async () => {
  const logger = recordingLogger();
  const { client, server, logs } = await start({ logger });
  const listen = (target: { on(name: never, listener: never): unknown }, ...names: unknown[]) =>
    names.forEach((name) => target.on(name as never, (() => {}) as never));
  listen(client, 'connect', 'disconnect', 'resume', 'error', 'close');
  listen(server, 'listening', 'connect', 'disconnect', 'error', 'close');
  expect([logger.lines, logs]).toEqual([[], []]);

  listen(client, 'disconnected', 'disconnected', 'reconnecting', Symbol('odd'));
  listen(client.responder() as never, 'Closed');
  listen(server, 'connection');
  listen(await coreClient({ logger }), 'connected');
  expect([...logger.lines, ...logs]).toEqual([
    expect.stringMatching(/no event "disconnected".*Did you mean "disconnect"\?/),
    expect.stringMatching(/no event "reconnecting".*The events are .*connect, disconnect.*status/),
    expect.stringContaining('no event "Symbol(odd)"'),
    expect.stringContaining('Did you mean "close"?'),
    expect.stringContaining('Did you mean "connect"?'),
    expect.stringMatching(/no event "connection".*Did you mean "connect"\?/),
  ]);
});

test('a route variable that contains %2E is logged once, without its value', async () => {
  const logger = recordingLogger();
  const { client } = await start({ logger });
  for (const id of ['a.b', 'a%2eb', '100%']) await client.call('flaky.{id}', undefined, { params: { id } });
  await client.call('flaky.a%2Eb');
  expect(logger.lines).toEqual([]);
  for (const id of ['secret%2Ea', 'secret%2Eb']) await client.call('flaky.{id}', undefined, { params: { id } });
  expect(logger.lines).toEqual([expect.stringMatching(/"id".*"flaky\.\{id\}".*%2E.*dot/)]);
  expect(logger.lines[0]).not.toContain('secret');
});

test("a server's event is unknown to a client, and a client's to a server", async () => {
  const logger = recordingLogger();
  const { client, server, logs } = await start({ logger });
  client.on('listening' as never, (() => {}) as never);
  server.on('resume' as never, (() => {}) as never);
  expect([...logger.lines, ...logs]).toEqual([
    expect.stringContaining('"listening"'),
    expect.stringContaining('"resume"'),
  ]);
});

test('%2E in the route variable of a push is logged too', async () => {
  const logger = recordingLogger();
  const { client } = await start({ logger });
  await all(client.pushMetadata({}, { route: 'a.{id}', params: { id: '%2E' } }));
  expect(logger.lines).toEqual([expect.stringContaining('arrives as a dot')]);
});

test('options in the place of data, and an expiry in seconds, are logged', async () => {
  const logger = recordingLogger();
  const { client, server, logs } = await serve([], { client: { logger } });
  await failureOf(client.stream('feed', { resubscribe: true }));
  [...server.peers][0].expireAt(Date.now() / 1000);
  expect([logger.lines[0], logs.at(-1)]).toEqual([
    expect.stringContaining('Options come third'),
    expect.stringContaining('looks like seconds'),
  ]);
});
