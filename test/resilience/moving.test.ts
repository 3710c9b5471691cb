import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from '@jest/globals';
import { ErrorCode, ServerRSocket, type ServerRSocketOptions } from 'nestjs-rsocket';
import { BehaviorSubject } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { RawPeer } from '../support/raw-peer.js';
import { all, failureOf, until } from '../support/waiting.js';
import { closedPort, plainServer, proxyTo, range, service, watchedClient } from './nest-harness.js';

function counting() {
  let tokens = 0;
  return () => ({ auth: { type: 'bearer', token: `t${tokens++}` } }) as const;
}

const FORMS: [string, ServerRSocketOptions, object][] = [
  ['TCP', {}, {}],
  ['WebSocket', { url: 'ws://127.0.0.1:0' }, {}],
  ['resume', { resume: true }, { resume: true }],
  ['lease', { lease: true }, { lease: true }],
  ['a client that does not reconnect by itself', {}, { reconnect: false }],
];

describe.each(['maxConnectionAgeMs', 'expireAt'])('%s', (means) => {
  async function expiring(ageMs: number, options: ServerRSocketOptions = {}) {
    const byAge = means === 'maxConnectionAgeMs';
    const served = await service({ gracePeriodMs: 5000, ...options, maxConnectionAgeMs: byAge ? ageMs : undefined });
    if (!byAge) served.server.on('connect', (peer) => peer.expireAt(Date.now() + ageMs));
    return served;
  }

  test.each(FORMS)('with %s, the client sets up afresh and no call fails', async (_, server, options) => {
    const { url, logins, events, logs } = await expiring(60, server);
    const client = watchedClient(url, { ...options, setup: counting() });
    let emitted = 0;
    const calls = [
      async () => expect(await client.ask('sleep', 15)).toBe('a'),
      async () => expect(await all(client.stream('count', { to: 50 }))).toEqual(range(50)),
      async () => expect(await all(client.channel('mirror', range(5)))).toEqual(range(5)),
      async () => (await all(client.emit('event', emitted++)), await sleep(1)),
    ];
    await Promise.all(
      calls.map(async (call) => {
        while (logins.length < 4) await call();
      }),
    );
    await until(() => events.length >= emitted);
    expect((events as number[]).sort((a, b) => a - b)).toEqual(range(emitted));
    expect(logins.slice(0, 4)).toEqual(['t0', 't1', 't2', 't3']);
    expect([...logs, ...client.logs]).toEqual([]);
  });

  test('resuming does not extend it', async () => {
    const { url, logins } = await expiring(250, { resume: true });
    const proxy = await proxyTo(url);
    const client = watchedClient(proxy.url, { resume: true, setup: counting() });
    await client.connect();
    // Each transport lives for less than the age.
    while (logins.length < 2 && proxy.arrivals < 100) await sleep(60).then(() => proxy.cut());
    // A cut may also hit a SETUP, which then uses up a token.
    expect(new Set(logins).size).toBeGreaterThan(1);
    expect(client.count('resume')).toBeGreaterThan(0);
  });

  test('a stream that outlasts the grace period is cancelled', async () => {
    const { url } = await expiring(30, { gracePeriodMs: 30 });
    expect((await failureOf(watchedClient(url).stream('oneThenHold'))).errorCode).toBe(ErrorCode.CANCELED);
  });

  test('another library is told with CONNECTION_CLOSE', async () => {
    const peer = await RawPeer.setUp((await expiring(100)).url);
    afterTest(() => peer.destroy());
    expect(await peer.rest()).toMatchObject([{ type: 'ERROR', code: ErrorCode.CONNECTION_CLOSE }]);
  });
});

describe('status', () => {
  test.each(['maxConnectionAgeMs', 'expireAt'])('stays connected across %s', async (means) => {
    const { url, server } = await service(means === 'expireAt' ? {} : { maxConnectionAgeMs: 250 });
    if (means === 'expireAt') server.on('connect', (peer) => peer.expireAt(Date.now() + 250));
    const client = watchedClient(url, { setup: () => sleep(30, {}) });
    await client.connect();
    await until(() => client.count('connect') === 3);
    expect(client.statuses).toEqual(['connected']);
  });

  test('stays connected when a proxy has another server for a drained one', async () => {
    const [a, b] = [await service(), await service({ name: 'b' })];
    const proxy = await proxyTo(a.url);
    const client = watchedClient(proxy.url);
    await client.connect();
    proxy.target = b.url;
    await a.app.close();
    expect(await client.ask('name')).toBe('b');
    expect(client.statuses).toEqual(['connected']);
  });

  test('stays connected when another server has come back, and is not due to be tried yet', async () => {
    const [a, b] = [await service(), await service({ name: 'b' })];
    const proxy = await proxyTo(b.url);
    proxy.refuses = true;
    const client = watchedClient([a.url, proxy.url], { reconnect: { minDelayMs: 600_000 } });
    await client.connect();
    await until(() => client.count('error') === 1);
    const before = [...client.statuses];
    proxy.refuses = false;
    await a.app.close();
    expect(await client.ask('name', undefined, { timeoutMs: 3000 })).toBe('b');
    expect(client.statuses).toEqual(before);
  });

  test('stays connected when the list of servers is replaced, but not when it is emptied', async () => {
    const urls = new BehaviorSubject([(await service()).url]);
    const client = watchedClient(urls);
    await client.connect();
    urls.next([(await service({ name: 'b' })).url]);
    expect(await client.ask('name')).toBe('b');
    urls.next([await closedPort()]);
    expect(client.statuses).toEqual(['connected']);
    urls.next([]);
    expect(client.statuses).toEqual(['connected', 'disconnected', 'reconnecting']);
  });

  test.each([
    [true, ['connected', 'disconnected', 'reconnecting']],
    [false, ['connected', 'disconnected']],
  ])('becomes disconnected when there is nowhere to move to (reconnect: %s)', async (reconnect, statuses) => {
    const { url, app } = await service();
    const client = watchedClient(url, { reconnect });
    await client.connect();
    await app.close();
    await until(() => client.statuses.length === statuses.length);
    expect(client.statuses).toEqual(statuses);
  });

  test('becomes disconnected when the fresh token is refused', async () => {
    const { url, server, logins } = await service();
    server.on('connect', (peer) => peer.expireAt(Date.now() + 100));
    const client = watchedClient(url, {
      setup: () => ({ auth: { type: 'bearer', token: logins[0] ? 'expired' : 't' } }),
    });
    await client.connect();
    await until(() => client.count('error') > 0);
    expect(client.statuses).toEqual(['connected', 'disconnected', 'reconnecting']);
  });
});

test('a server without Nest takes maxConnectionAgeMs too', async () => {
  const client = watchedClient((await plainServer('a', { maxConnectionAgeMs: 60 })).url);
  await client.connect();
  await until(() => client.count('connect') === 2);
  expect(await client.ask('name')).toBe('a');
});

test('a later expireAt replaces an earlier one, however far ahead it is', async () => {
  const { url, server } = await service();
  server.on('connect', (peer) => [20, 2 ** 32].forEach((ms) => peer.expireAt(Date.now() + ms)));
  const client = watchedClient(url);
  expect(await client.ask('sleep', 80)).toBe('a');
  expect(client.events).toEqual(['connect']);
});

test('connections that expire at once are tried again with the backoff', async () => {
  const { url, server, logins } = await service();
  server.on('connect', (peer) => peer.expireAt(0));
  // If the expiry is read together with the acceptance, connect() waits for the next connection.
  watchedClient(url, { setup: counting(), reconnect: { minDelayMs: 10_000 } })
    .connect()
    .catch(() => undefined);
  await until(() => logins.length > 0);
  await sleep(300);
  expect(logins.length).toBeLessThan(4);
});

test('what is no time is refused', async () => {
  const { url, server } = await service();
  await watchedClient(url).connect();
  expect(() => [...server.peers][0].expireAt(NaN)).toThrow('epoch milliseconds');
  expect(() => new ServerRSocket({ maxConnectionAgeMs: -1 })).toThrow('maxConnectionAgeMs');
});
