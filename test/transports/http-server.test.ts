import { once } from 'node:events';
import { Agent, createServer, type IncomingMessage, request, type RequestOptions } from 'node:http';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { describe, expect, test } from '@jest/globals';
import { Body, Controller, Get, Post } from '@nestjs/common';
import type { ListenOptions } from 'nestjs-rsocket/core';
import { WebSocket, WebSocketServer } from 'ws';
import { afterTest } from '../support/cleanup.js';
import { coreClient, coreServer, ECHO, textOf } from '../support/core.js';
import { hybridApp } from './apps.js';
import { upgradeStatus } from './upgrade-status.js';

/** As Java's `HttpClient` and `curl --http2` send them. */
const H2C = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABkAAQAoAAAAAIAAAAA' };

async function offerH2c(url: string, options: RequestOptions = {}, body?: string) {
  const sent = request(url, { agent: false, ...options, headers: { ...H2C, ...options.headers } }).end(body);
  const [response] = (await once(sent, 'response')) as [IncomingMessage];
  return [response.statusCode, await text(response)];
}

async function onHttpServer(options: ListenOptions = {}) {
  const httpServer = createServer((_request, response) => response.end('page'));
  await once(httpServer.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => httpServer.close());
  const { port } = httpServer.address() as AddressInfo;
  const served = await coreServer(ECHO, { httpServer, ...options });
  return { ...served, httpServer, port, origin: `127.0.0.1:${port}` };
}

@Controller()
class Pages {
  @Get(['page', 'rsocket'])
  page() {
    return 'page';
  }

  @Post('length')
  length(@Body() body: { text: string }) {
    return body.text.length;
  }
}

describe('a request that offers another protocol than WebSocket', () => {
  test.each(['Express', 'Fastify'] as const)('reaches the routes of %s, on one connection', async (adapter) => {
    const { origin, httpServer } = await hybridApp(adapter, [Pages], { path: '/rsocket' }, { path: '/second' });
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    afterTest(() => agent.destroy());
    let connections = 0;
    httpServer.on('connection', () => connections++);
    const body = JSON.stringify({ text: 'x'.repeat(90_000) });
    expect(await offerH2c(`http://${origin}/page`, { agent })).toEqual([200, 'page']);
    for (const framing of [{}, { 'transfer-encoding': 'chunked' }]) {
      const headers = { 'content-type': 'application/json', ...framing };
      expect(await offerH2c(`http://${origin}/length`, { agent, method: 'POST', headers }, body)).toEqual([
        201,
        '90000',
      ]);
    }
    expect(await offerH2c(`http://${origin}/rsocket`, { agent })).toEqual([200, 'page']);
    expect(connections).toBe(1);
    expect(await upgradeStatus(`ws://${origin}/rsocket`)).toBe(101);
  });

  test("is left to the app's own upgrade listener, if it has one", async () => {
    const { origin, httpServer } = await onHttpServer();
    httpServer.on('upgrade', (_request, socket) => socket.end('HTTP/1.1 418 Theirs\r\n\r\n'));
    for (const path of ['page', 'rsocket']) expect(await offerH2c(`http://${origin}/${path}`)).toEqual([418, '']);
  });

  test('does not disturb a CONNECT', async () => {
    const { origin, httpServer } = await onHttpServer();
    httpServer.on('connect', (_request, socket) => socket.end('HTTP/1.1 418 Theirs\r\n\r\n'));
    const [response, socket] = await once(request(`http://${origin}`, { method: 'CONNECT' }).end(), 'connect');
    socket.destroy();
    expect(response.statusCode).toBe(418);
  });

  test('gets 426 from a ws:// listener, like any plain request', async () => {
    const { url } = await coreServer(ECHO, { url: 'ws://127.0.0.1:0/rsocket' });
    expect((await offerH2c(url.replace('ws', 'http')))[0]).toBe(426);
  });
});

test('closing the HTTP server drains its WebSockets alone, and it serves RSocket again once it reopens', async () => {
  const { httpServer, port, origin, url } = await onHttpServer({ limits: { setupTimeoutMs: 600_000 } });
  const overTcp = await coreClient(url);
  for (let round = 0; round < 2; round++) {
    const overHttp = await coreClient(`ws://${origin}/rsocket`);
    // This one never sends its SETUP.
    await once(new WebSocket(`ws://${origin}/rsocket`), 'open');
    await once(httpServer.close(), 'close');
    expect(await overHttp.closed).toMatchObject({ errorCodeName: 'CONNECTION_CLOSE' });
    for (const client of [overTcp, await coreClient(url)]) {
      expect(textOf(await client.requestResponse({ data: 'a' }))).toBe('a');
    }
    await once(httpServer.listen(port, '127.0.0.1'), 'listening');
  }
});

test('a ws server on one path shares the port, as the manual shows', async () => {
  const { httpServer, origin } = await onHttpServer();
  const chat = new WebSocketServer({ noServer: true, path: '/chat' }).on('connection', (socket) => socket.send('hi'));
  httpServer.on('upgrade', (upgrade, socket, head) => {
    if (chat.shouldHandle(upgrade)) {
      chat.handleUpgrade(upgrade, socket, head, (webSocket) => chat.emit('connection', webSocket, upgrade));
    } else if (!/^\/rsocket\/?(\?|$)/.test(upgrade.url!)) socket.destroy();
  });
  const theirs = new WebSocket(`ws://${origin}/chat`);
  afterTest(() => theirs.terminate());
  expect(String((await once(theirs, 'message'))[0])).toBe('hi');
  expect(textOf(await (await coreClient(`ws://${origin}/rsocket`)).requestResponse({ data: 'a' }))).toBe('a');
  await expect(upgradeStatus(`ws://${origin}/other`)).rejects.toThrow('socket hang up');
});

test.each([
  ['/räume/部屋', '/räume/部屋', 101],
  ['/räume', '/r%c3%a4ume/', 101],
  ['/r%C3%A4ume', '/räume', 101],
  ['/a b/{c}', '/a%20b/{c}', 101],
  ['/100%', '/100%', 101],
  ['/a/b', '/a%2Fb', 404],
  ['/räume', '/r%E4ume', 404],
])('on the path %s, an upgrade to %s gets %d', async (path, asked, status) => {
  expect(await upgradeStatus(`ws://${(await onHttpServer({ path })).origin}${asked}`)).toBe(status);
});
