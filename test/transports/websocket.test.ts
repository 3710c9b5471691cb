import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from '@jest/globals';
import type { ListenOptions } from 'nestjs-rsocket/core';
import { WebSocket } from 'ws';
import { afterTest } from '../support/cleanup.js';
import { coreClient, coreServer, ECHO, textOf } from '../support/core.js';
import { Flag, frame, setupFrame } from '../support/raw-peer.js';
import { deferred, until } from '../support/waiting.js';
import { upgradeStatus } from './upgrade-status.js';

const serve = (options: ListenOptions = {}) => coreServer(ECHO, { url: 'ws://127.0.0.1:0/rsocket', ...options });

async function rawWebSocket(url: string) {
  const socket = new WebSocket(url);
  const messages: Buffer[] = [];
  socket.on('message', (message: Buffer) => messages.push(message));
  afterTest(() => socket.terminate());
  await once(socket, 'open');
  socket.send(setupFrame().subarray(3));
  return { socket, messages };
}

test('a message of continuation frames is one RSocket frame, and replies stay under 64 KiB each', async () => {
  const { socket, messages } = await rawWebSocket((await serve()).url);
  const request = frame('REQUEST_RESPONSE', 1, { data: 'x'.repeat(150_000) }).subarray(3);
  for (let at = 0; at < request.length; at += 4000) {
    socket.send(request.subarray(at, at + 4000), { fin: at + 4000 >= request.length });
  }
  await until(() => messages.some((message) => message[5] & Flag.COMPLETE));
  expect(messages.map(({ length }) => length)).toEqual([65_000, 65_000, 20_018]);
});

test.each([
  ['a text message', 'text', 'text message'],
  ['an empty message', Buffer.alloc(0), 'cut short'],
  ['a message of three bytes', Buffer.alloc(3), 'cut short'],
  ['a message that is longer than any frame', Buffer.alloc(0x1000000), 'Max payload size'],
])('%s ends its own connection only', async (_name, message, reason) => {
  const { url, connections } = await serve();
  const other = await coreClient(url);
  const { socket } = await rawWebSocket(url);
  socket.on('error', () => undefined).send(message);
  await new Promise((resolve) => socket.on('close', resolve));
  expect((await connections[1].closed).message).toContain(reason);
  expect(textOf(await other.requestResponse({ data: 'a' }))).toBe('a');
});

test('a Close frame stops a generator, although no FIN follows it', async () => {
  const stopped = deferred();
  let pulled = 0;
  function* items() {
    try {
      while (++pulled < 100_000) yield { data: 'x'.repeat(1000) };
    } finally {
      stopped.resolve();
    }
  }
  const { url, connections } = await coreServer(
    { requestStream: (_request, stream) => stream.send(items()) },
    { url: 'ws://127.0.0.1:0' },
  );
  const socket = connect({ port: Number(new URL(url).port), host: '127.0.0.1', allowHalfOpen: true });
  afterTest(() => socket.destroy());
  const key = `Sec-WebSocket-Key: ${'A'.repeat(22)}==\r\nSec-WebSocket-Version: 13`;
  socket.write(`GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n${key}\r\n\r\n`);
  await once(socket, 'data');
  const masked = (opcode: number, data: Uint8Array) => [0x80 | opcode, 0x80 | data.length, 0, 0, 0, 0, ...data];
  const frames = [setupFrame(), frame('REQUEST_STREAM', 1, { requestN: 0x7fffffff })];
  socket.write(Buffer.from(frames.flatMap((bytes) => masked(2, bytes.subarray(3)))));
  await until(() => pulled > 0);
  socket.write(Buffer.from(masked(8, Buffer.from([3, 232]))));
  await stopped.promise;
  expect(pulled).toBeLessThan(50_000);
  expect((await connections[0].closed).message).toBe('The connection was closed by the peer.');
});

test('a Close frame is echoed', async () => {
  const { socket } = await rawWebSocket((await serve()).url);
  socket.close(4000);
  expect((await once(socket, 'close'))[0]).toBe(4000);
});

test('a ping is answered', async () => {
  const { socket } = await rawWebSocket((await serve()).url);
  socket.ping('hi');
  expect(String((await once(socket, 'pong'))[0])).toBe('hi');
});

test('upgrade headers reach the server, and a function gives them afresh', async () => {
  const { url, connections } = await serve();
  let issued = 0;
  const headers = async () => ({ Authorization: `Bearer ${++issued}` });
  for (const options of [{ headers }, { headers }, { headers: { authorization: 'fixed' } }]) {
    await coreClient(url, options);
  }
  expect(connections.map(({ remote }) => remote.headers!.authorization)).toEqual(['Bearer 1', 'Bearer 2', 'fixed']);
});

test("a wrong path gets 404, whose error leaves the URL's query out, and plain HTTP gets 426", async () => {
  const { url } = await serve();
  await expect(coreClient(`${url}s?token=secret`)).rejects.toMatchObject({
    message: `Could not connect to ${url}s: Unexpected server response: 404`,
  });
  expect((await fetch(url.replace('ws', 'http'))).status).toBe(426);
});

test('an upgrade request that never comes ends at setupTimeoutMs', async () => {
  const { url } = await serve({ limits: { setupTimeoutMs: 50 } });
  for (const sent of ['', 'GET /rsocket HTTP/1.1\r\n']) {
    const socket = connect(Number(new URL(url).port), '127.0.0.1').resume();
    socket.write(sent);
    expect(await once(socket, 'close')).toEqual([false]);
  }
});

test("by default only the server's own pages, and programs, may connect; the log names the others", async () => {
  const { url, logs } = await serve();
  expect(await upgradeStatus(url)).toBe(101);
  expect(await upgradeStatus(url, `http://${new URL(url).host}`)).toBe(101);
  expect(logs).toEqual([]);
  expect(await upgradeStatus(url, 'http://127.0.0.1:1')).toBe(403);
  expect(logs).toEqual(['Refused a WebSocket from the origin "http://127.0.0.1:1". To allow it, add it to origins.']);
});

test.each<[ListenOptions['origins'], string, number]>([
  ['*', 'https://any.test', 101],
  [['https://App.test:443/'], 'https://app.test', 101],
  [['https://app.test'], 'http://app.test', 403],
  [['https://app.test'], 'https://app.test.evil.test', 403],
  [['capacitor://localhost'], 'capacitor://localhost', 101],
  [['capacitor://localhost'], 'null', 403],
  [(origin) => origin.endsWith('.app.test'), 'https://a.app.test', 101],
  [(origin) => origin.endsWith('.app.test'), 'https://evil.test', 403],
  [(origin) => new URL(origin).hostname === 'app.test', 'null', 403],
])('with the origins %p, %s gets %d', async (origins, origin, status) => {
  expect(await upgradeStatus((await serve({ origins })).url, origin)).toBe(status);
});
