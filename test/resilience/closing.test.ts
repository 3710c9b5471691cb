import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { EventPattern, MessagePattern, Payload } from '@nestjs/microservices';
import {
  ConnectPattern,
  ErrorCode,
  Peer,
  PushPattern,
  RouteOptions,
  RSocketController,
  RSocketPeer,
} from 'nestjs-rsocket';
import { RSocketError } from 'nestjs-rsocket/core';
import { afterTest } from '../support/cleanup.js';
import { serve } from '../support/nest.js';
import { Flag, frame, RawPeer, routed, setupFrame } from '../support/raw-peer.js';
import { all, deferred, failureOf, until } from '../support/waiting.js';
import { plainServer, proxyTo, range, service, watchedClient } from './nest-harness.js';

const DISPOSED = frame('ERROR', 0, { code: ErrorCode.CONNECTION_ERROR, data: 'Disposed' });
const tenEvents = (route: string) =>
  range(10).map((n) => frame('REQUEST_FNF', 2 * n + 1, { metadata: routed(route), data: `${n}` }));

async function start() {
  const [login, work] = [deferred(), deferred()];
  const seen = { events: [] as number[], logins: 0, asked: undefined as Promise<unknown> | undefined };

  @RSocketController()
  class Handlers {
    @ConnectPattern()
    login(@Peer() peer: RSocketPeer) {
      seen.logins++;
      seen.asked = failureOf(peer.request('question'));
      return login.promise;
    }

    @EventPattern('free')
    free(@Payload() n: number) {
      seen.events.push(n);
    }

    @EventPattern('generator')
    async *generator(@Payload() n: number) {
      yield await work.promise;
      seen.events.push(n);
    }

    @EventPattern('ordered')
    @RouteOptions({ concurrency: 1 })
    async ordered(@Payload() n: number) {
      seen.events.push(n);
      await work.promise;
    }
  }
  const served = await serve([Handlers]);
  const peer = await RawPeer.connect(served.url);
  afterTest(() => peer.destroy());
  return { ...served, seen, peer, login, work };
}

const ENDINGS: [string, (peer: RawPeer) => unknown][] = [
  ["Java's dispose()", (peer) => peer.send(DISPOSED).socket.end()],
  ['a bare close', (peer) => peer.socket.end()],
  ['a reset', (peer) => peer.socket.resetAndDestroy()],
  ['a malformed frame', (peer) => peer.send(Buffer.from('000006000000012000', 'hex'))],
];

describe('events that have arrived', () => {
  test.each(ENDINGS.slice(0, 3))('run once SETUP is accepted, after %s', async (_, end) => {
    const { seen, peer, login, server } = await start();
    const heard: string[] = [];
    server.on('connect', () => heard.push('connect'));
    server.on('disconnect', () => heard.push('disconnect'));
    await peer.send(setupFrame(), ...tenEvents('free')).next();
    end(peer);
    // The connect handler's own call does not wait for a client that has gone.
    await seen.asked;
    expect(seen.events).toEqual([]);
    login.resolve();
    await until(() => heard.length === 2);
    expect([seen.events, heard]).toEqual([range(10), ['connect', 'disconnect']]);
  });

  test.each([true, false])('get their verdict from a server that is closing (in time: %s)', async (isInTime) => {
    const { seen, peer, login, app } = await start();
    await peer.send(setupFrame(), ...tenEvents('free')).next();
    peer.send(frame('PAYLOAD', 2, { flags: Flag.COMPLETE }));
    await seen.asked?.catch(() => undefined);
    const closed = app.close();
    if (isInTime) await sleep(10).then(() => login.resolve());
    await closed;
    expect(seen.events).toEqual(isInTime ? range(10) : []);
  });

  test('run to their end after peer.close(), whatever their form', async () => {
    const { seen, peer, login, work, server } = await start();
    login.resolve();
    await peer.send(setupFrame(), ...tenEvents('generator')).settle();
    await [...server.peers][0].close();
    work.resolve();
    await until(() => seen.events.length === 10);
    expect(seen.events.sort()).toEqual(range(10));
  });

  test('do not hold up shutdown if their handler never ends', async () => {
    const { seen, peer, login, app, logs } = await start();
    login.resolve();
    await peer.send(setupFrame(), tenEvents('ordered')[0]).settle();
    await app.close();
    expect([seen.events, logs]).toEqual([[0], [expect.stringContaining('outlasted gracePeriodMs')]]);
  });

  test('do not run if SETUP is then refused', async () => {
    const { seen, peer, login, app } = await start();
    peer.send(setupFrame(), ...tenEvents('free'), DISPOSED).socket.end();
    await until(() => seen.asked);
    login.reject(new RSocketError('No'));
    await app.close();
    expect(seen.events).toEqual([]);
  });

  test.each(ENDINGS)('run in their turn after %s', async (_, end) => {
    const { seen, peer, login, work, server } = await start();
    login.resolve();
    await peer.send(setupFrame(), ...tenEvents('ordered')).settle();
    end(peer);
    await until(() => [...server.peers].length === 0);
    work.resolve();
    await until(() => seen.events.length === 10);
    expect(seen.events).toEqual(range(10));
  });

  test('run in their turn after peer.close(), and still do not hold up shutdown for good', async () => {
    for (const finishes of [true, false]) {
      const { seen, peer, login, work, server, app } = await start();
      login.resolve();
      await peer.send(setupFrame(), ...tenEvents('ordered')).settle();
      await [...server.peers][0].close();
      if (finishes) work.resolve();
      await app.close();
      expect(seen.events).toEqual(finishes ? range(10) : expect.not.arrayContaining([9]));
    }
  });
});

test('a drain waits for another library to read what the kernel has taken', async () => {
  const { url, app, logs } = await service({ gracePeriodMs: 20_000 });
  const proxy = await proxyTo(url);
  const peer = await RawPeer.setUp(proxy.url);
  afterTest(() => peer.destroy());
  proxy.bytesPerSecond = 500_000;
  const data = JSON.stringify({ to: 250, padding: 4000 });
  peer.send(frame('REQUEST_STREAM', 1, { metadata: routed('count'), data, requestN: 1000 }));
  await peer.next();
  const closed = app.close();
  // As Java does, it goes on writing, which a closed socket answers with a reset.
  const timer = setInterval(() => peer.send(frame('REQUEST_N', 1, { requestN: 1 })), 50);
  afterTest(() => clearInterval(timer));
  const rest = await peer.rest();
  await closed;
  expect(rest.filter(({ flags, type }) => type === 'PAYLOAD' && flags & Flag.NEXT)).toHaveLength(249);
  expect([rest.at(-1)!.code, logs]).toEqual([ErrorCode.CONNECTION_CLOSE, []]);
});

test.each([false, true])('a refusal of SETUP after the echo is the cause (resume: %s)', async (resume) => {
  const server = await RawPeer.listen();
  afterTest(server.close);
  const client = watchedClient(server.url, { reconnect: false, resume });
  const failed = failureOf(client.ask('a'));
  const peer = await server.accepted;
  await peer.take(2);
  await peer.send(frame('KEEPALIVE', 0)).next();
  peer.send(frame('ERROR', 0, { code: ErrorCode.REJECTED_SETUP, data: 'Invalid Credentials' })).socket.end();
  expect(await failed).toMatchObject({ errorCode: ErrorCode.REJECTED_SETUP, message: 'Invalid Credentials' });
});

test.each([
  ['a reply', 'name'],
  ['an error', 'nowhere'],
])('%s to a later call proves that events have arrived', async (_, route) => {
  const proxy = await proxyTo((await service()).url);
  for (const later of [0, 2]) {
    const client = watchedClient(proxy.url, { reconnect: false, gracePeriodMs: 0 });
    for (const n of range(3)) client.emit('event', n);
    await client.ask(route).catch(() => undefined);
    proxy.blackHole();
    for (const n of range(later)) client.emit('event', n);
    const closed = client.close();
    await sleep(5);
    proxy.cut();
    await closed;
    expect(client.logs).toEqual(later ? [expect.stringContaining('Up to 2 may be lost')] : []);
  }
});

test('a metadata push waits for no lease', async () => {
  const pushes: unknown[] = [];

  @RSocketController()
  class Handlers {
    @PushPattern()
    push(@Payload() entries: { n: string }) {
      pushes.push(entries.n);
    }

    @MessagePattern('a')
    a() {}
  }
  const lease = { strategy: () => ({ requests: 0, ttlMs: 60_000 }) };
  const { client } = await serve([Handlers], { server: { lease }, client: { lease: true, gracePeriodMs: 0 } });
  const waiting = failureOf(client.request('a'));
  for (const n of ['before the connection', 'on it']) await all(client.pushMetadata({ n }));
  await until(() => pushes.length === 2);
  await client.close();
  expect([pushes, (await waiting).errorCode]).toEqual([['before the connection', 'on it'], ErrorCode.CONNECTION_CLOSE]);
});

test.each([
  ['[{"message":"No such user"}]', 1],
  ['Too busy', 2],
])('REJECTED with the text %s reaches %d of two servers', async (text, runs) => {
  let count = 0;
  const requestStream = () => {
    count++;
    throw new RSocketError(text, { errorCode: ErrorCode.REJECTED });
  };
  const servers = await Promise.all(['a', 'b'].map((name) => plainServer(name, {}, { requestStream })));
  const client = watchedClient(servers.map(({ url }) => url));
  await client.connect();
  await until(() => client.count('connect') === 2);
  expect(await failureOf(client.stream('graphql'))).toMatchObject({ errorCode: ErrorCode.REJECTED, message: text });
  expect(count).toBe(runs);
});
