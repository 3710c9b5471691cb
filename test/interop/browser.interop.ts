import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { MessagePattern } from '@nestjs/microservices';
import type { RSocketClient, RSocketClientOptions } from 'nestjs-rsocket/browser';
import { BUILT, bundleForBrowser } from '../support/browser-bundle.js';
import { useChromium } from '../support/chromium.js';
import { afterTest } from '../support/cleanup.js';
import { serve } from '../support/nest.js';
import { BUILD_TIMEOUT_MS } from './harness/build.js';
import type { Endpoint } from './harness/contract.js';
import { startPeer } from './harness/peer-process.js';
import { PEERS } from './harness/peers.js';
import { listen, Side } from './harness/side.js';
import { Wire } from './harness/wire.js';
import { NestEndpoint } from './nest/endpoint.js';

// The page's globals. Functions given to `page.evaluate` run there.
declare const rsocket: typeof import('nestjs-rsocket/browser');
declare const client: RSocketClient;
declare const heard: unknown[];
declare const all: <T>(items: AsyncIterable<T>) => Promise<T[]>;

const PAGE_SCRIPT = `
  import * as rsocket from 'nestjs-rsocket/browser';
  Object.assign(globalThis, { rsocket, heard: [], all: (items) => Array.fromAsync(items) });`;

const open = useChromium();
const site = createServer();
let sitePort: number;

beforeAll(async () => {
  const { code } = await bundleForBrowser(PAGE_SCRIPT, { ...BUILT, minify: true });
  site.on('request', ({ url }, response) => {
    response.setHeader('content-type', url === '/page.js' ? 'text/javascript' : 'text/html');
    response.end(url === '/page.js' ? code : '<!doctype html><script type="module" src="/page.js"></script>');
  });
  await once(site.listen(0, '127.0.0.1'), 'listening');
  sitePort = (site.address() as AddressInfo).port;
});
afterAll(() => void site.close());

/** A page with a connected `client`. */
async function connect(options: Pick<RSocketClientOptions, 'url' | 'setup' | 'resume' | 'dataMimeType'>) {
  const page = await open(`http://127.0.0.1:${sitePort}`);
  await page.evaluate(
    async (options) => {
      const client = new rsocket.RSocketClient({
        ...options,
        codecs: [rsocket.cborCodec],
        metadata: { tenant: 'message/x.tenant' },
        handlers: {
          'greet.{name}': (greeting: string, context) => `${greeting}, ${context.getParams().name}`,
          tenant: (_data, context) => context.getMetadata().tenant,
          fail: () => Promise.reject(new rsocket.RSocketError('not here', { errorCode: 0x301 })),
          fire: { kind: 'event', handle: (text: string) => void heard.push(text) },
          *letters(word: string) {
            yield* word;
          },
          shout: {
            kind: 'channel',
            async *handle(words: AsyncIterable<string>) {
              for await (const word of words) yield word.toUpperCase();
            },
          },
        },
      });
      Object.assign(globalThis, { client });
      await client.connect();
    },
    options as { url: string },
  );
  return page;
}

describe.each([
  ['Nest', async (): Promise<Endpoint> => new NestEndpoint()],
  [PEERS.spring4.title, () => startPeer(PEERS.spring4)],
])('Chromium and %s', (title, start) => {
  let endpoint: Endpoint;
  let url: string;
  beforeAll(async () => {
    endpoint = await start();
    url = await listen(endpoint, 'ws', {
      resume: true,
      ...(title === 'Nest' && { origins: [`http://127.0.0.1:${sitePort}`] }),
    });
  }, BUILD_TIMEOUT_MS);
  afterAll(() => endpoint?.stop());

  async function login(options: Partial<Parameters<typeof connect>[0]> = {}) {
    const name = `page-${randomUUID()}`;
    const page = await connect({ url, setup: { route: 'login', data: name }, ...options });
    await endpoint.heard('connected', name);
    return { page, name, server: new Side(endpoint, name) };
  }

  test.each(['application/json', 'application/cbor'])('the four interactions in %s', async (dataMimeType) => {
    const { page, name, server } = await login({ dataMimeType });
    const order = (quantity: number) => ({ item: `${name} 🌍`, quantity, price: 2.5, paid: true, tags: ['é'] });
    const replies = await page.evaluate(
      async ([one, two]) => {
        client.emit('orders.place', one);
        return [
          await all(client.request('orders.double', one)),
          await all(client.stream('orders.multiples', one)),
          await all(client.channel('orders.doubleEach', [one, two])),
        ];
      },
      [order(1), order(2)],
    );
    expect(replies).toEqual([[order(2)], [order(1), order(2), order(3)], [order(2), order(4)]]);
    await server.heard('fired', order(1).item);
  });

  test('route variables, metadata and a metadata push', async () => {
    const { page, name, server } = await login();
    const replies = await page.evaluate(async (tenant) => {
      client.pushMetadata({ tenant }, { route: 'push' });
      return [
        ...(await all(client.request('tenant', undefined, { metadata: { tenant } }))),
        ...(await all(client.request('shops.{shop}.orders.{id}', undefined, { params: { shop: 'a.b', id: 6 } }))),
      ];
    }, name);
    expect(replies).toEqual([name, 'a.b #7']);
    await server.heard('pushed', name);
  });

  test('an error keeps its code, and leaving a loop cancels', async () => {
    const { page, name, server } = await login();
    const failure = await page.evaluate(async (name) => {
      for await (const _tick of client.stream('ticks', name)) break;
      return all(client.request('fail.custom', 'no')).catch((error) => [
        error instanceof rsocket.RSocketError,
        error.errorCode,
        error.message,
      ]);
    }, name);
    expect(failure).toEqual([true, 0x301, 'no']);
    await server.heard('cancelled', name);
  });

  test("2 MiB, more than the socket's buffer takes at once, goes there and back", async () => {
    const { page } = await login();
    const isSame = await page.evaluate(async () => {
      const text = 'é'.repeat(1 << 20);
      return (await all(client.request('echo', text)))[0] === text;
    });
    expect(isSame).toBe(true);
  });

  test("the server calls the page's handlers", async () => {
    const { page, server } = await login();
    expect(await server.call({ model: 'response', route: 'greet.Ada', data: 'Hello' })).toEqual(['Hello, Ada']);
    expect(await server.call({ model: 'response', route: 'tenant', tenant: 'acme' })).toEqual(['acme']);
    expect(await server.call({ model: 'stream', route: 'letters', data: 'abc', credit: 1 })).toEqual(['a', 'b', 'c']);
    expect(await server.call({ model: 'channel', route: 'shout', items: ['up', 'on'] })).toEqual(['UP', 'ON']);
    expect((await server.attempt({ model: 'response', route: 'fail' })).error).toEqual({
      code: 0x301,
      message: 'not here',
    });
    await server.call({ model: 'fire', route: 'fire', data: 'bang' });
    await page.waitForFunction(() => heard[0] === 'bang');
  });

  test('a refused SETUP rejects with the reason', async () => {
    await expect(connect({ url, setup: { route: 'login', data: 'intruder' } })).rejects.toThrow('not welcome');
  });

  test('a channel resumes through cuts with no gap or repeat', async () => {
    const wire = new Wire(url);
    afterTest(() => wire.close());
    const { page } = await login({ url: await wire.open(), resume: true });
    const items = Array.from({ length: 1000 }, (_, index) => `item ${index}`);
    wire.cutAfter([1001, 3001, 5003, 7001]);
    expect(await page.evaluate((items) => all(client.channel('each', items)), items)).toEqual(items);
    expect([wire.cutsLeft, wire.sent('client', 'SETUP').length]).toEqual([0, 1]);
  });
});

describe('a Nest server and the origin of a page', () => {
  @Controller()
  class Ping {
    @MessagePattern('ping')
    ping() {
      return 'pong';
    }
  }
  const serveFor = (origins?: string[]) => serve([Ping], { server: { url: 'ws://127.0.0.1:0', origins } });

  test.each([[undefined], [['http://127.0.0.1:1']]])(
    'with origins %j the page is refused, and both sides say why',
    async (origins) => {
      const { url, logs } = await serveFor(origins);
      await expect(connect({ url })).rejects.toThrow('is this page among its origins?');
      expect(logs.join()).toContain(`Refused a WebSocket from the origin "http://127.0.0.1:${sitePort}"`);
    },
  );

  test('a listed page is let in', async () => {
    const page = await connect({ url: (await serveFor([`http://127.0.0.1:${sitePort}`])).url });
    expect(await page.evaluate(() => all(client.request('ping')))).toEqual(['pong']);
  });

  test("a page needs no listing on its own server, and its socket's handlers stay its own", async () => {
    await serve([Ping], {
      server: { url: [], httpServer: site },
      client: { url: `ws://127.0.0.1:${sitePort}/rsocket` },
    });
    const page = await open(`http://127.0.0.1:${sitePort}`);
    const events = await page.evaluate(async () => {
      const webSocket = (url: string) => Object.assign(new WebSocket(url), { onopen: () => heard.push('open') });
      const client = new rsocket.RSocketClient({ url: `ws://${location.host}/rsocket`, webSocket });
      heard.push(...(await all(client.request('ping'))));
      return heard;
    });
    expect(events).toEqual(['open', 'pong']);
  });
});
