import { describe, expect, test } from '@jest/globals';
import { ClientRSocket, ErrorCode, RSocketException } from 'nestjs-rsocket';
import { firstValueFrom, lastValueFrom, type Observable, of } from 'rxjs';
import { afterTest } from '../support/cleanup.js';
import { frame, RawPeer } from '../support/raw-peer.js';
import { all, deferred, failureOf, until } from '../support/waiting.js';
import { closedPort, plainServer, proxyTo, range, service, watchedClient } from './nest-harness.js';

const bearer = (token: string) => ({ auth: { type: 'bearer', token } as const });

describe('reconnecting', () => {
  test('a black hole fails pending calls, and the next call works after each of two restarts', async () => {
    let server = await service();
    const proxy = await proxyTo(server.url);
    const client = watchedClient(proxy.url, { maxLifetimeMs: 400 });
    const pending = failureOf(client.request('hold'));
    await until(() => server.held === 1);
    proxy.blackHole();
    expect(await pending).toMatchObject({
      errorCode: ErrorCode.CONNECTION_ERROR,
      message: expect.stringContaining('silent for maxLifetimeMs (400)'),
    });
    expect(await client.ask('name')).toBe('a');
    expect(client.statuses).toEqual(['connected', 'disconnected', 'reconnecting', 'connected']);
    expect(client.events).toEqual(['connect', 'disconnect', 'connect']);
    for (const name of ['b', 'c']) {
      await server.app.close();
      const waiting = client.ask('name');
      server = await service({ name });
      proxy.target = server.url;
      expect(await waiting).toBe(name);
    }
  });

  test('a call that may have run is not sent again', async () => {
    const server = await service();
    const proxy = await proxyTo(server.url);
    const client = watchedClient(proxy.url, { poolSize: 2 });
    const pending = failureOf(client.request('hold'));
    await until(() => server.held === 1);
    proxy.cut();
    expect((await pending).errorCode).toBe(ErrorCode.CONNECTION_ERROR);
    await until(() => client.count('connect') === 4);
    await Promise.all([client.ask('name'), client.ask('name')]);
    expect(server.held).toBe(1);
  });

  test('REJECTED for a whole connection sends none of its running calls elsewhere', async () => {
    const raw = await RawPeer.listen();
    afterTest(raw.close);
    const client = watchedClient([raw.url, (await plainServer('other')).url], { peerKind: 'other' });
    await client.connect();
    await until(() => client.count('connect') === 2);
    const outcomes = Promise.allSettled([client.ask('name'), client.ask('name')]);
    const peer = await raw.accepted;
    expect((await peer.take(2)).map(({ type }) => type)).toEqual(['SETUP', 'REQUEST_RESPONSE']);
    peer.send(frame('ERROR', 0, { code: ErrorCode.REJECTED, data: 'Go away.' }));
    expect((await outcomes).filter(({ status }) => status === 'rejected')).toMatchObject([
      { reason: { errorCode: ErrorCode.CONNECTION_ERROR, message: 'Go away.' } },
    ]);
  });

  test('a client starts while its server is down, and its calls and events go out in order later', async () => {
    const server = await service();
    const proxy = await proxyTo(server.url);
    proxy.refuses = true;
    const client = watchedClient(proxy.url);
    await failureOf(client.connect());
    for (const n of range(50)) client.emit('event', n);
    const waiting = client.ask('name');
    await until(() => client.count('error') >= 3);
    proxy.refuses = false;
    expect(await waiting).toBe('a');
    await until(() => server.events.length === 50);
    expect(server.events).toEqual(range(50));
    expect(client.statuses).toEqual(['disconnected', 'reconnecting', 'connected']);
  });

  test('waiting is bounded in number and in time, and can be cancelled', async () => {
    const server = await service();
    const proxy = await proxyTo(server.url);
    proxy.refuses = true;
    const client = watchedClient(proxy.url, { limits: { maxWaitingCalls: 2, maxWaitMs: 300 } });
    const controller = new AbortController();
    const aborted = failureOf(client.request('hold', undefined, { signal: controller.signal }));
    const left = client.request('hold').subscribe();
    expect((await failureOf(client.request('hold'))).message).toContain('limits.maxWaitingCalls (2)');
    controller.abort();
    left.unsubscribe();
    expect((await aborted).errorCode).toBe(ErrorCode.CANCELED);
    expect((await failureOf(client.request('hold'))).message).toMatch(/not sent within limits.maxWaitMs \(300\)\. \w/);
    proxy.refuses = false;
    await client.connect().catch(() => client.connect());
    await client.ask('name');
    expect(server.held).toBe(0);
  });

  test('the waits between attempts double up to a bound, with jitter', async () => {
    const delays: number[] = [];
    const { setTimeout: original } = globalThis;
    afterTest(() => (globalThis.setTimeout = original));
    // Each wait of the backoff is noted, and then skipped. No other timer has a fraction of a millisecond.
    globalThis.setTimeout = ((task: () => void, ms: number) =>
      original(task, ms % 1 && delays.length < 12 && delays.push(ms) ? 0 : ms)) as typeof setTimeout;
    const client = watchedClient(await closedPort(), { reconnect: true });
    await failureOf(client.connect());
    await until(() => delays.length === 12);
    const shares = delays.map((ms, retry) => ms / Math.min(5000, 100 * 2 ** retry));
    expect(Math.min(...shares)).toBeGreaterThanOrEqual(0.5);
    expect(Math.max(...shares)).toBeLessThanOrEqual(1);
    expect(new Set(shares).size).toBe(12);
  });

  test('with reconnect off, nothing connects but the next call', async () => {
    const server = await service();
    const proxy = await proxyTo(server.url);
    const client = watchedClient(proxy.url, { reconnect: false });
    await client.connect();
    proxy.cut();
    await until(() => client.count('disconnect') === 1);
    expect(client.statuses).toEqual(['connected', 'disconnected']);
    expect(await client.ask('name')).toBe('a');
    expect(proxy.arrivals).toBe(2);
  });

  test('with reconnect off, a call that waits for a lease fails with its connection', async () => {
    const server = await service({ lease: { strategy: () => ({ requests: 0, ttlMs: 60_000 }) } });
    const proxy = await proxyTo(server.url);
    const client = watchedClient(proxy.url, { reconnect: false, lease: true, limits: { maxWaitMs: 60_000 } });
    await client.connect();
    const waiting = failureOf(client.request('name'));
    proxy.cut();
    expect((await waiting).errorCode).toBe(ErrorCode.CONNECTION_ERROR);
  });

  test('an event that fails after its subscriber has left is logged', async () => {
    const client = watchedClient(await closedPort(), { reconnect: false });
    client.emit('event', 1).subscribe().unsubscribe();
    await until(() => client.logs.length > 0);
    expect(client.logs).toEqual([expect.stringMatching(/Could not send to "event".*ECONNREFUSED/)]);
  });

  test('events that a lost connection may have swallowed are logged', async () => {
    const server = await service();
    const proxy = await proxyTo(server.url);
    const client = watchedClient(proxy.url);
    await client.connect();
    proxy.blackHole();
    await Promise.all(range(3).map((n) => lastValueFrom(client.emit('event', n))));
    proxy.cutClientSide();
    await until(() => client.logs.length > 0);
    expect(client.logs).toEqual([expect.stringContaining('Up to 3 may be lost')]);
  });
});

describe('a refused SETUP', () => {
  test('gives the queued call its reason 200 times in a row, with fresh credentials each time', async () => {
    const server = await service();
    let attempts = 0;
    let prefix = 'expired';
    const client = watchedClient(server.url, {
      reconnect: { minDelayMs: 1, maxDelayMs: 1 },
      setup: async () => bearer(`${prefix}${attempts++}`),
    });
    for (let round = 0; round < 200; round++) {
      expect(await failureOf(client.request('hold'))).toMatchObject({
        errorCode: ErrorCode.REJECTED_SETUP,
        message: 'The token has expired.',
      });
    }
    expect(server.logins.slice(0, 200)).toEqual(range(200).map((n) => `expired${n}`));
    expect(server.held).toBe(0);
    prefix = 'fresh';
    await until(() => client.count('connect') === 1);
    expect(await client.ask('name')).toBe('a');
  });

  test.each([undefined, 'nestjs-rsocket'] as const)('starts no tight loop (peerKind %s)', async (peerKind) => {
    const server = await service();
    const setup = bearer('expired');
    const client = watchedClient(server.url, { reconnect: { minDelayMs: 20 }, setup, peerKind });
    const start = performance.now();
    for (let round = 0; round < 5; round++) {
      expect((await failureOf(client.request('name'))).errorCode).toBe(ErrorCode.REJECTED_SETUP);
    }
    expect(server.logins).toHaveLength(5);
    expect(performance.now() - start).toBeGreaterThan((20 + 40 + 80 + 160) / 2 - 10);
  });

  test('a setup function that throws fails the calls with its message, and is asked again', async () => {
    const server = await service();
    let isBroken = true;
    const setup = () => (isBroken ? Promise.reject(new Error('No token today.')) : bearer('good'));
    const client = watchedClient(server.url, { setup });
    expect((await failureOf(client.request('name'))).message).toContain('No token today.');
    isBroken = false;
    expect(await client.ask('name')).toBe('a');
  });
});

describe("closing Nest's client", () => {
  function nestClient(url: string, options = {}) {
    const client = new ClientRSocket({ url, gracePeriodMs: 50, ...options });
    afterTest(() => client.close());
    return client;
  }

  function signalsOf(call: Observable<unknown>) {
    const signals: unknown[] = [];
    call.subscribe({ error: (error) => signals.push(error), complete: () => signals.push('complete') });
    return signals;
  }

  test('ends each pending call once, and the client works again', async () => {
    const server = await service();
    const client = nestClient(server.url);
    for (const round of [1, 2, 3]) {
      await client.connect();
      const calls = [client.send('hold', 1), client.request('hold'), client.stream('oneThenHold')].map(signalsOf);
      await until(() => server.held === 3 * round);
      await Promise.all([client.close(), client.close()]);
      for (const signals of calls) {
        expect(signals).toEqual([expect.any(RSocketException)]);
        expect(signals[0]).toMatchObject({ message: expect.stringContaining('gracePeriodMs (50)') });
      }
      await until(() => server.aborted === 3 * round && server.server.peers.size === 0);
    }
    expect(await firstValueFrom(client.send('name', 1))).toBe('a');
  });

  test('while it connects rejects connect(), and leaves no connection', async () => {
    const server = await service();
    const token = deferred<object>();
    const client = nestClient(server.url, { setup: () => token.promise });
    const connecting = failureOf(client.connect());
    const calls = [client.send('name', 1), client.emit('event', 1), client.channel('mirror', of(1))].map(signalsOf);
    await client.close();
    expect(await connecting).toMatchObject({ errorCode: ErrorCode.CONNECTION_CLOSE });
    expect(calls).toEqual(range(3).map(() => [expect.objectContaining({ message: 'The client was closed.' })]));
    token.resolve({});
    expect(await all(client.send('name', 1))).toEqual(['a']);
    expect(server.server.peers.size).toBe(1);
    expect(server.events).toEqual([]);
  });

  test('a call that is made during close() gets a connection of its own', async () => {
    const server = await service();
    const client = nestClient(server.url, { gracePeriodMs: 20_000 });
    const held = firstValueFrom(client.send('hold', 1));
    await until(() => server.held === 1);
    const closed = client.close();
    expect(await firstValueFrom(client.send('name', 1))).toBe('a');
    server.release();
    await closed;
    expect(await held).toBe('a');
    expect(await firstValueFrom(client.status)).toBe('connected');
  });

  test('a call to a closed port fails once, through its Observable, and names the address', async () => {
    const url = await closedPort();
    const client = nestClient(url, { reconnect: false });
    const signals = signalsOf(client.send('name', 1));
    await until(() => signals.length > 0);
    await client.close();
    expect(signals).toEqual([expect.any(RSocketException)]);
    expect((signals[0] as Error).message).toMatch(new RegExp(`${url}.*ECONNREFUSED`));
  });
});
