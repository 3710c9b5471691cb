// A browser can't stop reading, so what would pause a Node end needs another bound there.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { describe, expect, test } from '@jest/globals';
import type { RSocketPeer } from 'nestjs-rsocket';
import { RSocketClient, type RSocketClientOptions } from 'nestjs-rsocket/browser';
import { WebSocket, WebSocketServer } from 'ws';
import { afterTest } from './support/cleanup.js';
import { recordingLogger, serve } from './support/nest.js';
import { all, deferred, until } from './support/waiting.js';

function pageClient(options: RSocketClientOptions) {
  const client = new RSocketClient({ webSocket: (url) => new WebSocket(url) as never, gracePeriodMs: 0, ...options });
  afterTest(() => client.close());
  return client;
}

describe.each<[string, (peer: RSocketPeer, text: string) => unknown]>([
  ['events', (peer, text) => peer.emit('event', text)],
  ['queued events', (peer, text) => peer.emit('queued', text)],
  ['pushes', (peer, text) => peer.pushMetadata({ text }, { route: 'push' })],
])('a flood of %s to a stalled handler', (_, send) => {
  test.each([
    ['maxStreams', { maxStreams: 20 }, 1],
    ['maxMemoryBytes', { maxMemoryBytes: 1_000_001 }, 30_000],
  ])('is dropped at %s, and later ones run', async (limit, limits, length) => {
    const { url, server } = await serve([], { server: { url: 'ws://127.0.0.1:0' } });
    const gate = deferred();
    const logger = recordingLogger();
    let runs = 0;
    const handle = () => gate.promise.then(() => runs++);
    const handlers = {
      event: { kind: 'event', handle },
      queued: { kind: 'event', handle, concurrency: 1 },
      push: { kind: 'push', handle },
    } as const;
    // With a window, the events would wait at the server.
    await pageClient({ url, limits, logger, handlers, peerKind: 'other' }).connect();
    await until(() => server.peers.size > 0);
    const [peer] = server.peers;
    for (let n = 0; n < 200; n++) send(peer, 'x'.repeat(length));
    // Any answer shows that the flood has been read.
    await all(peer.request('unknown')).catch(() => undefined);
    gate.resolve();
    await until(() => all(peer.request('queued')).catch(() => false));
    const afterFlood = runs;
    expect([afterFlood > 1, afterFlood < 30, logger.lines[0]]).toEqual([true, true, expect.stringContaining(limit)]);
    send(peer, 'x');
    await until(() => runs === afterFlood + 1);
  });
});

test('a server that asks for echoes and never reads them is disconnected', async () => {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  const keepAlive = Buffer.concat([Buffer.from('000000000c80', 'hex'), Buffer.alloc(8 + 1_000_000)]);
  server.on('connection', (socket) => {
    afterTest(() => socket.terminate());
    socket.on('error', () => undefined).pause();
    for (let n = 0; n < 60; n++) socket.send(keepAlive);
  });
  afterTest(() => void server.close());
  await once(server, 'listening');
  const url = `ws://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const client = pageClient({ url, peerKind: 'other', reconnect: false });
  const cause = deferred<Error>();
  client.on('disconnect', cause.resolve);
  await client.connect();
  expect((await cause.promise).message).toContain('does not read');
});
