import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { firstValueFrom } from 'rxjs';
import { listenOnLocalhost } from '../../sample/common/lifecycle.js';
import { GatewayModule } from '../../sample/market/gateway/gateway.module.js';
import { type Market, startMarket } from '../../sample/market/start.js';
import { afterTest } from '../support/cleanup.js';
import { clientFor, recordingLogger } from '../support/nest.js';
import { until } from '../support/waiting.js';
import { call, openFeed } from './http.js';

const logger = recordingLogger();
let market: Market;

beforeAll(async () => {
  Logger.overrideLogger(logger);
  market = await startMarket({ PORT: '0', RSOCKET_PORT: '0', WEBSOCKET_PORT: '0' });
});
afterAll(() => market.close());

const gateway = (path: string, method?: string, data?: unknown) => call(market.httpUrl + path, method, data);

test('the gateway gives the current price', async () => {
  expect(await gateway('/prices/ACME')).toEqual({
    status: 200,
    body: { symbol: 'ACME', price: expect.any(Number), time: expect.any(Number) },
  });
});

test('a pushed price becomes the current one', async () => {
  expect((await gateway('/prices/BOLT')).body.price).toBeLessThan(100);
  expect((await gateway('/prices', 'POST', { symbol: 'BOLT', price: 5000 })).status).toBe(202);
  await until(async () => (await gateway('/prices/BOLT')).body.price > 4000);
});

test('the feed comes as server-sent events', async () => {
  const feed = await openFeed(`${market.httpUrl}/prices/CRUX/feed`);
  const ticks = await feed.first(3);
  expect(ticks).toMatchObject([0, 1, 2].map((n) => ({ symbol: 'CRUX', sequence: ticks[0].sequence + n })));
  await feed.close();
});

test('each order on the channel gets a fill', async () => {
  const orders = [
    { symbol: 'ACME', quantity: 5 },
    { symbol: 'CRUX', quantity: 2 },
  ];
  expect((await gateway('/orders', 'POST', orders)).body).toMatchObject(orders);
  expect((await gateway('/orders', 'POST', [])).body).toEqual([]);
});

test.each([
  ['GET', '/prices/NOPE', undefined, 404],
  ['GET', '/prices/NOPE/feed', undefined, 404],
  ['GET', '/prices/ACME.x', undefined, 404],
  ['POST', '/prices', { symbol: 'ACME', price: 'high' }, 400],
  ['POST', '/prices', [], 400],
  ['POST', '/orders', { symbol: 'ACME', quantity: 1 }, 400],
  ['POST', '/orders', [{ symbol: 'ACME', quantity: -1 }], 400],
  ['POST', '/orders', [null, 7], 400],
  ['POST', '/orders', [{ symbol: 'NOPE', quantity: 1 }], 404],
])('%s %s with %j gives %d', async (method, path, data, status) => {
  expect(await gateway(path, method, data)).toMatchObject({ status, body: { message: expect.anything() } });
});

test('the service answers on TCP and on the WebSocket that the page is told of', async () => {
  const [webSocketUrl] = (await gateway('/config')).body.webSocketUrls;
  expect(webSocketUrl).toMatch(/^ws:/);
  for (const url of [market.services[0].urls[0], webSocketUrl]) {
    expect(await firstValueFrom(clientFor(url).request('market.symbols'))).toEqual(['ACME', 'BOLT', 'CRUX']);
  }
});

test('a service that hangs up gives 503, and the cause goes to the log', async () => {
  const broken = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  afterTest(() => broken.close());
  await once(broken, 'listening');
  const url = `tcp://127.0.0.1:${(broken.address() as AddressInfo).port}`;
  const app = await NestFactory.create(GatewayModule.register([url], []));
  afterTest(() => app.close());
  expect(await call(`${await listenOnLocalhost(app, '0')}/prices/ACME`)).toEqual({
    status: 503,
    body: { statusCode: 503, message: 'The service is unavailable' },
  });
  expect(logger.lines.join()).toContain('RSocketExceptionFilter');
});
