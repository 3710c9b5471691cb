import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { expect, test } from '@jest/globals';
import { RSocketClient, type RSocketClientOptions } from 'nestjs-rsocket/browser';
import { WebSocket as NodeWebSocket, WebSocketServer } from 'ws';
import { afterTest } from './support/cleanup.js';
import { failureOf } from './support/waiting.js';

// The browser client's use of its socket. `ws` has the standard interface; the interop suite has the real thing.
const standIn = (url: string) => new NodeWebSocket(url) as unknown as WebSocket;

/** A WebSocket server that does this at the first message, which is SETUP. */
async function serverThat(answer: (socket: NodeWebSocket, requestUrl: string) => void) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  server.on('connection', (socket, request) => socket.once('message', () => answer(socket, request.url!)));
  afterTest(() => server.close());
  await once(server, 'listening');
  return `ws://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

function failureToConnect(options: RSocketClientOptions) {
  const client = new RSocketClient({ reconnect: false, webSocket: standIn, ...options });
  afterTest(() => client.close());
  return failureOf(client.connect());
}

test('an unusual close code is in the error', async () => {
  const url = await serverThat((socket) => socket.close(1009));
  expect((await failureToConnect({ url })).message).toContain('WebSocket close code 1009');
});

test('a text message ends the connection with the reason', async () => {
  const url = await serverThat((socket) => socket.send('hello'));
  expect((await failureToConnect({ url })).message).toContain('RSocket frames are binary');
});

test('the query reaches the server, and stays out of errors', async () => {
  let asked = '';
  const url = await serverThat((socket, requestUrl) => ((asked = requestUrl), socket.close()));
  expect((await failureToConnect({ url: `${url}/rs?token=secret` })).message).not.toContain('secret');
  expect(asked).toBe('/rs?token=secret');
});

test('a socket that is already open is used, and its own handlers still run', async () => {
  const url = await serverThat((socket) => socket.close(4000));
  const socket = standIn(url);
  await new Promise((resolve) => (socket.onopen = resolve));
  const closed = new Promise<CloseEvent>((resolve) => (socket.onclose = resolve));
  expect((await failureToConnect({ url, webSocket: () => socket })).message).toContain('4000');
  expect((await closed).code).toBe(4000);
  expect((await failureToConnect({ url, webSocket: () => socket })).message).toContain('did not open');
});

test("a refusal that is reported by `error` alone, as Node 22's WebSocket does, fails the attempt", async () => {
  const webSocket = () => {
    const socket = Object.assign(new EventTarget(), { readyState: 0, CONNECTING: 0, OPEN: 1, CLOSED: 3 });
    const refuse = () => socket.dispatchEvent(new Event('error'));
    setImmediate(refuse);
    // Closing it while it connects is one more error.
    return Object.assign(socket, { close: refuse }) as unknown as WebSocket;
  };
  expect((await failureToConnect({ url: 'ws://127.0.0.1:0', webSocket })).message).toContain('did not open');
});

test('a webSocket function that throws fails the attempt', async () => {
  const webSocket = (): never => {
    throw new Error('Offline.');
  };
  expect((await failureToConnect({ url: await serverThat(() => {}), webSocket })).message).toContain('Offline.');
});

test('a URL that is not a WebSocket is refused at once', () => {
  expect(() => new RSocketClient({ url: 'tcp://127.0.0.1:0' })).toThrow('must start with ws:// or wss://');
});
