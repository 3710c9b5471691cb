import { once } from 'node:events';
import { Agent, createServer } from 'node:http';
import { type AddressInfo, connect } from 'node:net';
import { PassThrough } from 'node:stream';
import { expect, test } from '@jest/globals';
import { ClientRSocket } from 'nestjs-rsocket';
import { WebSocketServer } from 'ws';
import { afterTest } from '../support/cleanup.js';
import { coreClient, coreServer, ECHO, textOf } from '../support/core.js';
import { clientFor } from '../support/nest.js';
import { failureOf } from '../support/waiting.js';
import { socketPath } from './socket-path.js';

test.each(['tcp', 'tls', 'ws', 'wss'])("a refused connection over %s has Node's code", async (scheme) => {
  const { server, url: closed } = await coreServer();
  await server.close();
  const url = closed.replace('tcp', scheme);
  const waiting = clientFor(url, { limits: { maxWaitMs: 10 } });
  const first = await failureOf(waiting.connect());
  const failures = [
    coreClient(url),
    clientFor(url, { reconnect: false }).send('a', 1),
    clientFor(url, { reconnect: false }).emit('a', 1),
    waiting.request('a'),
  ].map(failureOf);
  for (const error of [first, ...(await Promise.all(failures))]) {
    expect(error).toMatchObject({ code: 'ECONNREFUSED', errorCodeName: 'CONNECTION_ERROR' });
  }
});

test("any other failure of a socket has Node's code too", async () => {
  await expect(clientFor(`unix://${socketPath()}`).connect()).rejects.toMatchObject({ code: 'ENOENT' });
});

test('a client asks for subprotocols', async () => {
  const { url, connections } = await coreServer(ECHO, { url: 'ws://127.0.0.1:0' });
  for (const protocols of [undefined, 'rsocket', ['v2', 'v1']]) await coreClient(url, { protocols });
  const asked = connections.map(({ remote }) => remote.headers!['sec-websocket-protocol']);
  expect(asked).toEqual([undefined, 'rsocket', 'v2,v1']);
});

test('calls do not wait for a server that takes none of the subprotocols', async () => {
  const server = createServer();
  new WebSocketServer({ server, handleProtocols: () => false });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => server.close());
  const url = `ws://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const error = await failureOf(clientFor(url, { protocols: 'rsocket', limits: { maxWaitMs: 600_000 } }).request('a'));
  expect(error.message).toContain('no subprotocol');
});

test("a client's agent makes its sockets", async () => {
  const { url, connections } = await coreServer(ECHO, { url: 'ws://127.0.0.1:0' });
  const createConnection = () => connect(Number(new URL(url).port), '127.0.0.1');
  const agent = Object.assign(new Agent(), { createConnection });
  const client = await coreClient('ws://127.0.0.1:0', { agent });
  expect(textOf(await client.requestResponse({ data: 'a' }))).toBe('a');
  expect(connections[0].remote.headers!.host).toBe('127.0.0.1:0');
});

test.each([
  [{ url: ['ws://127.0.0.1:0', 'tcp://127.0.0.1:0'], agent: new Agent() }, 'tcp://127.0.0.1:0 would go round it'],
  [{ duplex: () => new PassThrough(), agent: new Agent() }, 'Option agent'],
  [{ url: 'ws://127.0.0.1:0', agent: 'proxy' as never }, 'Option agent'],
  [{ url: 'ws://127.0.0.1:0', protocols: 'a b' }, 'Option protocols'],
  [{ url: 'ws://127.0.0.1:0', protocols: ['a', 'a'] }, 'Option protocols'],
])('an agent or subprotocol that could not work is refused at once (%#)', (options, reason) => {
  expect(() => new ClientRSocket(options)).toThrow(reason);
});
