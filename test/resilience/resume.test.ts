import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { ErrorCode, type ServerRSocketOptions } from 'nestjs-rsocket';
import { RSocketClient as BrowserClient } from 'nestjs-rsocket/browser';
import type { RSocketClientOptions } from 'nestjs-rsocket/core';
import { lastValueFrom } from 'rxjs';
import { WebSocket } from 'ws';
import { afterTest } from '../support/cleanup.js';
import { frame, RawPeer } from '../support/raw-peer.js';
import { all, failureOf, until } from '../support/waiting.js';
import { proxyTo, range, service, watchedClient } from './nest-harness.js';

async function resumable(serverOptions: ServerRSocketOptions = {}, clientOptions: RSocketClientOptions = {}) {
  const server = await service({ resume: true, ...serverOptions });
  const proxy = await proxyTo(server.url);
  const client = watchedClient(proxy.url, { resume: true, ...clientOptions });
  await client.connect();
  const suspend = async () => {
    const before = client.count('disconnect');
    proxy.refuses = true;
    proxy.cut();
    await until(() => client.count('disconnect') > before);
  };
  return { server, proxy, client, suspend };
}

describe('across a cut', () => {
  test('a call gets the reply that was made meanwhile, and the peer stays the same', async () => {
    const { server, proxy, client, suspend } = await resumable();
    const peers = [...server.server.peers];
    const reply = client.ask('hold');
    await until(() => server.held === 1);
    await suspend();
    server.release();
    const later = client.ask('name');
    proxy.refuses = false;
    expect([await reply, await later]).toEqual(['a', 'a']);
    expect([server.held, server.aborted]).toEqual([1, 0]);
    expect([...server.server.peers][0]).toBe(peers[0]);
    expect(client.events).toEqual(['connect', 'disconnect', 'resume']);
    expect(client.statuses).toEqual(['connected', 'disconnected', 'reconnecting', 'connected']);
  });

  test('events that the link had swallowed arrive once', async () => {
    const { server, proxy, client } = await resumable();
    for (const n of range(5)) client.emit('event', n);
    await until(() => server.events.length === 5);
    proxy.blackHole();
    for (const n of range(5)) await lastValueFrom(client.emit('event', 5 + n));
    proxy.cutClientSide();
    await until(() => client.count('resume') === 1);
    await client.ask('name');
    expect(server.events).toEqual(range(10));
  });

  test("the browser's client continues a stream", async () => {
    const server = await service({ url: 'ws://127.0.0.1:0', resume: true });
    const proxy = await proxyTo(server.url);
    const webSocket = (url: string) => new WebSocket(url) as never;
    const client = new BrowserClient({ url: proxy.url, resume: true, webSocket });
    afterTest(() => client.close());
    const items: unknown[] = [];
    for await (const n of client.stream('count', { to: 1000 }, { prefetch: 20 })) {
      if (items.push(n) % 200 === 100) proxy.cut();
    }
    expect(items).toEqual(range(1000));
    expect(proxy.arrivals).toBe(6);
  });

  test('a new transport takes over from one that the server still believes in', async () => {
    const { server, proxy, client } = await resumable();
    const items: unknown[] = [];
    for await (const n of client.stream('count', { to: 300 })) if (items.push(n) === 50) proxy.cutClientSide();
    expect(items).toEqual(range(300));
    expect(server.server.peers.size).toBe(1);
    await until(() => proxy.connections === 1);
  });

  test('a black hole is noticed, and resumed from', async () => {
    const { proxy, client } = await resumable({}, { maxLifetimeMs: 300 });
    proxy.blackHole();
    expect(await client.ask('echo', 7)).toBe(7);
    expect(client.count('connect')).toBe(1);
    expect(client.count('resume')).toBeGreaterThan(0);
  });

  test('an idle session has its whole timeout again at each cut', async () => {
    const { server, proxy, client } = await resumable({}, { resume: { sessionTimeoutMs: 1000 } });
    proxy.cut();
    await until(() => client.count('resume') === 1);
    await watchedClient(server.url).ask('sleep', 1100);
    proxy.cut();
    await until(() => client.events.length === 5);
    expect(client.events).toEqual(['connect', 'disconnect', 'resume', 'disconnect', 'resume']);
  });

  test('leases are granted anew', async () => {
    const { proxy, client } = await resumable({ lease: { requests: 1, ttlMs: 60_000 } }, { lease: true });
    await client.ask('name');
    proxy.cut();
    expect(await client.ask('name')).toBe('a');
  });
});

describe('the buffer', () => {
  test('is trimmed by acknowledgement, so that far more than it holds gets through', async () => {
    const resume = { bufferBytes: 2000 };
    const { client } = await resumable({ resume }, { resume });
    const items = range(500).map((n) => `${n}`.padEnd(300));
    expect(await all(client.channel('mirror', items))).toEqual(items);
  });

  test('holds a producer back while nothing is acknowledged, and forgets nothing', async () => {
    const { server, proxy, client } = await resumable({ resume: { bufferBytes: 50_000 } });
    const reader = client.stream<string>('count', { to: 1000, padding: 1000 }, { prefetch: Infinity });
    const items: number[] = [];
    const done = reader.forEach((item) => items.push(Number(item)) === 1 && proxy.blackHole());
    await until(() => items.length > 0 && server.pulled >= 50);
    await watchedClient(server.url).ask('sleep', 50);
    expect(server.pulled).toBeLessThan(200);
    proxy.cutClientSide();
    await done;
    expect(items).toEqual(range(1000));
  });
});

describe('where resuming is impossible', () => {
  test('a fresh server fails open streams with REJECTED_RESUME, and the client sets up afresh', async () => {
    const { server, proxy, client, suspend } = await resumable();
    const open = failureOf(client.stream('oneThenHold'));
    await until(() => server.held === 1);
    await suspend();
    const waiting = client.ask('name');
    proxy.target = (await service({ name: 'b', resume: true })).url;
    proxy.refuses = false;
    expect(await open).toMatchObject({
      errorCode: ErrorCode.REJECTED_RESUME,
      message: expect.stringContaining('another process'),
    });
    expect(await waiting).toBe('b');
  });

  test('each end gives the session up after its sessionTimeoutMs', async () => {
    const resume = { sessionTimeoutMs: 100 };
    const { server, client, suspend } = await resumable({ resume }, { resume });
    const open = failureOf(client.request('hold'));
    await until(() => server.held === 1);
    await suspend();
    expect(await open).toMatchObject({
      errorCode: ErrorCode.REJECTED_RESUME,
      message: expect.stringContaining('resume.sessionTimeoutMs (100)'),
    });
    await until(() => server.aborted === 1 && server.server.peers.size === 0);
  });

  test('a frame that never gets through ends the session in time, without a tight loop', async () => {
    const { proxy, client } = await resumable({}, { resume: { sessionTimeoutMs: 400 }, reconnect: false });
    const cutAgain = (): unknown => proxy.cutAfter(1000, 'up').then(cutAgain);
    cutAgain();
    expect((await failureOf(client.request('echo', 'x'.repeat(5000)))).errorCode).toBe(ErrorCode.REJECTED_RESUME);
    expect(proxy.arrivals).toBeLessThan(10);
  });

  test('a session past maxParkedSessions is not kept', async () => {
    const { server, proxy } = await resumable({ limits: { maxParkedSessions: 1 } });
    await watchedClient(proxy.url, { resume: true }).connect();
    proxy.refuses = true;
    proxy.cut();
    await until(() => server.server.peers.size === 1);
    expect(server.logs).toEqual([expect.stringContaining('limits.maxParkedSessions (1)')]);
  });

  test.each([
    ['beyond what the server sent', 1000, 0],
    ['inside a frame', 1, 0],
    ['that the client no longer has', 0, 1000],
  ])('the server rejects a position %s', async (_what, lastReceivedPosition, firstAvailablePosition) => {
    const server = await service({ resume: true });
    const token = Buffer.from('token');
    const first = await RawPeer.setUp(server.url, { token });
    expect((await first.send(frame('REQUEST_RESPONSE', 1)).next()).streamId).toBe(1);
    const second = await RawPeer.connect(server.url);
    const positions = { lastReceivedPosition, firstAvailablePosition };
    second.send(frame('RESUME', 0, { majorVersion: 1, minorVersion: 0, token, ...positions }));
    expect(await second.rest()).toMatchObject([{ type: 'ERROR', code: ErrorCode.REJECTED_RESUME }]);
    await first.closed;
  });

  test('the client rejects a position that it never sent', async () => {
    const { proxy, client, suspend } = await resumable();
    const open = failureOf(client.request('hold'));
    await suspend();
    const raw = await RawPeer.listen();
    afterTest(raw.close);
    Object.assign(proxy, { target: raw.url, refuses: false });
    const peer = await raw.accepted;
    expect((await peer.next()).type).toBe('RESUME');
    peer.send(frame('RESUME_OK', 0, { position: 1_000_000 }));
    expect((await open).errorCode).toBe(ErrorCode.REJECTED_RESUME);
    expect(await peer.rest()).toMatchObject([{ type: 'ERROR', code: ErrorCode.CONNECTION_ERROR }]);
  });
});

describe('tokens', () => {
  test('are 128 bits, and new for each session', async () => {
    const tokens = new Set<string>();
    for (let round = 0; round < 5; round++) {
      const raw = await RawPeer.listen();
      afterTest(raw.close);
      await watchedClient(raw.url, { resume: true, peerKind: 'other', reconnect: false }).connect();
      const { token } = (await (await raw.accepted).next()) as unknown as { token: Uint8Array };
      tokens.add(Buffer.from(token).toString());
      raw.close();
    }
    expect([...tokens]).toEqual(range(5).map(() => expect.stringMatching(/^[\da-f]{32}$/)));
  });

  test("the user's token is refused while it is in use, and its session is unharmed", async () => {
    const resume = { token: () => 'the same' };
    const { server, client } = await resumable({}, { resume, gracePeriodMs: 20_000 });
    const second = watchedClient(server.url, { resume, reconnect: false });
    expect(await failureOf(second.connect())).toMatchObject({
      errorCode: ErrorCode.REJECTED_SETUP,
      message: 'The resume token is in use.',
    });
    expect(await client.ask('name')).toBe('a');
    await client.close();
    expect(await second.ask('name')).toBe('a');
  });
});

describe('closing', () => {
  const patiently = { gracePeriodMs: 20_000 };

  test('a suspended client resumes to deliver the events that the link had swallowed', async () => {
    const { server, proxy, client } = await resumable({}, patiently);
    proxy.blackHole();
    for (const n of range(5)) await lastValueFrom(client.emit('event', n));
    proxy.refuses = true;
    proxy.cutClientSide();
    await until(() => client.count('disconnect') === 1);
    const closed = client.close();
    await until(() => proxy.arrivals > 2);
    proxy.refuses = false;
    await closed;
    expect(server.events).toEqual(range(5));
    expect(client.logs).toEqual([]);
    await until(() => server.server.peers.size === 0);
  });

  test('a cut during close() loses neither events nor a running call', async () => {
    const { server, proxy, client } = await resumable({}, patiently);
    const reply = client.ask('hold');
    await until(() => server.held === 1);
    proxy.blackHole();
    for (const n of range(5)) client.emit('event', n);
    const closed = client.close();
    proxy.cutClientSide();
    await until(() => server.events.length === 5);
    server.release();
    expect(await reply).toBe('a');
    await closed;
    expect(client.logs).toEqual([]);
  });

  test('events are confirmed anew when the KEEPALIVE that asked for it was lost in a cut', async () => {
    const { server, proxy, client } = await resumable({}, patiently);
    proxy.blackHole();
    await lastValueFrom(client.emit('event', 1));
    const closed = client.close();
    await nextTurn();
    proxy.cutClientSide();
    await closed;
    expect([server.events, client.logs]).toEqual([[1], []]);
  });

  test('a suspended client with nothing to deliver does not wait', async () => {
    const { client, suspend } = await resumable({}, { gracePeriodMs: 600_000 });
    await client.ask('name');
    await suspend();
    await client.close();
    expect(client.events).toEqual(['connect', 'disconnect', 'disconnect', 'close']);
  });

  test('events that could not be delivered in the grace period are logged', async () => {
    const { proxy, client } = await resumable();
    proxy.blackHole();
    await lastValueFrom(client.emit('event', 1));
    proxy.refuses = true;
    proxy.cutClientSide();
    await client.close();
    expect(client.logs).toEqual([expect.stringContaining('Up to 1 may be lost')]);
  });

  test('a server does not wait for sessions that can no longer reach it', async () => {
    const { server, client, suspend } = await resumable({ gracePeriodMs: 600_000 });
    client.request('hold').subscribe({ error: () => undefined });
    await until(() => server.held === 1);
    await suspend();
    await server.app.close();
    expect(server.aborted).toBe(1);
  });
});
